// Usage: bundle.js ARCHITECTURE FOLDER
//
// Fills a folder with Debian 13's Node.js and libbpf, all the libraries that they need, and their
// licences. The result runs from any path, on any distribution.
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  writeFileSync,
} from 'node:fs';
import { basename, join } from 'node:path';
import { downloadWithDependencies, run } from '../../lab/stock/apt.js';
import { cached } from '../../lab/stock/packages.js';

const SUITE = 'trixie';
const LOADER = /^ld-linux/;
/** What Node loads as it runs: libbpf, and the libraries that koffi's native part is linked to. */
const LOADED_LATER = ['libbpf.so.1', 'libstdc++.so.6', 'libpthread.so.0', 'libdl.so.2'];

/**
 * Debian builds Node to read a few of its own modules from a fixed folder. That path is replaced by
 * one of the same length, which leads to a folder that the wrapper has opened.
 */
const MODULES = { fixed: '/usr/share/nodejs/', movable: '/proc/self/fd/9/./' };

/** A folder for each package, named after its archive, so that each file's origin is known. */
function unpackEach(architecture: string): string[] {
  const root = cached(`runtime-${SUITE}-${architecture}`, (scratch) => {
    const release = { suites: [SUITE], architecture };
    mkdirSync(join(scratch, 'root'));
    for (const archive of downloadWithDependencies(release, ['nodejs', 'libbpf1'], scratch)) {
      run(
        scratch,
        'dpkg-deb',
        '--extract',
        archive,
        join('root', decodeURIComponent(basename(archive, '.deb'))),
      );
    }
  });
  return readdirSync(root).map((name) => join(root, name));
}

class Bundle {
  private readonly used = new Set<string>();
  private readonly libraries = new Set<string>();
  private readonly triplet: string;

  constructor(
    private readonly packages: readonly string[],
    private readonly folder: string,
    architecture: string,
  ) {
    this.triplet = architecture === 'arm64' ? 'aarch64-linux-gnu' : 'x86_64-linux-gnu';
  }

  fill(): void {
    this.addProgram('usr/bin/node', 'bin/node');
    for (const name of LOADED_LATER) this.addLibrary(name);
    // A process is named after the file that was run, which here is the loader.
    const loader = [...this.libraries].find((name) => LOADER.test(name)) ?? '';
    cpSync(join(this.folder, 'lib', loader), join(this.folder, 'loader/ntptc'));
    cpSync('deploy/runtime/node', join(this.folder, 'node'));
    this.addLicences();
  }

  private copy(path: string, target: string): string {
    const owner = this.packages.find((it) => existsSync(join(it, path)));
    if (!owner) throw new Error(`no package of Debian ${SUITE}'s Node.js has /${path}`);
    this.used.add(owner);
    cpSync(realpathSync(join(owner, path)), join(this.folder, target));
    return join(this.folder, target);
  }

  private addProgram(path: string, target: string): void {
    const file = this.copy(path, target);
    if (basename(file).startsWith('libnode')) this.addModulesOf(file);
    const needed = run('.', 'readelf', '--dynamic', file).matchAll(/\(NEEDED\).*\[(.+)\]/g);
    for (const [, name = ''] of needed) this.addLibrary(name);
  }

  private addLibrary(name: string): void {
    if (this.libraries.has(name)) return;
    this.libraries.add(name);
    this.addProgram(join('usr/lib', this.triplet, name), join('lib', name));
  }

  private addModulesOf(libnode: string): void {
    const bytes = readFileSync(libnode, 'latin1');
    for (const [path] of bytes.matchAll(new RegExp(`(?<=${MODULES.fixed})[\\w./-]+\\.js`, 'g'))) {
      this.copy(join(MODULES.fixed, path), join('js', path));
    }
    writeFileSync(libnode, bytes.replaceAll(MODULES.fixed, MODULES.movable), 'latin1');
  }

  private addLicences(): void {
    for (const owner of this.used) {
      const [name = ''] = basename(owner).split('_');
      // GCC's libraries link their folder of documents to that of GCC's base package.
      const docs = [
        name,
        ...this.packages
          .map((it) => basename(it).split('_')[0] ?? '')
          .filter((it) => /^gcc-.*-base$/.test(it)),
      ].flatMap((it) => this.packages.map((root) => join(root, 'usr/share/doc', it, 'copyright')));
      cpSync(
        docs.find(existsSync) ?? docs[0] ?? '',
        join(this.folder, 'licences', `${basename(owner)}.txt`),
        { dereference: true },
      );
    }
    cpSync('/usr/share/common-licenses', join(this.folder, 'licences/common-licenses'), {
      recursive: true,
      verbatimSymlinks: true,
    });
    const note =
      `These files are from the Debian ${SUITE} packages after which the licences here are named.\n` +
      `"apt-get source NAME=VERSION" gives their source. In libnode, the path ${MODULES.fixed}\n` +
      `has been replaced by ${MODULES.movable}; nothing else is changed.\n`;
    writeFileSync(join(this.folder, 'licences/README'), note);
  }
}

const [architecture = '', folder = ''] = process.argv.slice(2);
if (!['amd64', 'arm64'].includes(architecture))
  throw new Error('the architecture must be amd64 or arm64');
new Bundle(unpackEach(architecture), folder, architecture).fill();
