import { execFile } from 'node:child_process';
import { constants, existsSync } from 'node:fs';
import { copyFile, mkdir, readFile, writeFile } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { promisify } from 'node:util';
import { stageFile } from '../../control/config/atomic-file.js';
import { codeOf, reasonOf } from '../../control/config/errors.js';
import { ConfigFile } from '../../control/config/file.js';
import { resolveConfig, type Resolved } from '../../control/config/resolve.js';
import { parseSyntax } from '../../control/config/syntax.js';
import { messageOf, OperatorError } from '../../control/errors.js';
import { Proposal, type QueueConfig } from '../../control/setup/proposal.js';
import { surveyRouter } from '../../control/setup/survey.js';
import { reloadLocally } from '../daemon/reload-socket.js';
import { DEFAULT_PIN_DIR } from '../options.js';
import { print } from '../output.js';
import { formatPlan } from '../plan-text.js';
import { Questions } from './questions.js';
import { askAbout } from './uplink-questions.js';

export interface SetupOptions {
  readonly config: string;
  readonly yes?: boolean;
  readonly print?: boolean;
}

const WATCH_QUESTION =
  'On a router in production, it is wise to watch first: ntptc then shows what it would\n' +
  'take out, but changes, holds and shapes nothing. Only watch for now?';

export async function runSetup(options: SetupOptions): Promise<void> {
  const path = resolve(options.config);
  const survey = await surveyRouter();
  const proposal = new Proposal(survey, await readEarlier(path));
  if (options.print) return void process.stdout.write(checked(proposal.text()));
  const questions = options.yes ? undefined : new Questions();
  try {
    const answers = new Map<string, QueueConfig>();
    for (const uplink of survey.uplinks) {
      const answer = questions && (await askAbout(uplink, proposal, questions));
      if (answer) answers.set(uplink.name, answer);
    }
    const observe = await questions?.confirm(WATCH_QUESTION, proposal.wasWatching);
    const text = checked(proposal.text(answers, observe));
    print(text);
    if (questions) print(`${await planFor(text)}\n`);
    if (
      questions &&
      !(await questions.confirm(`Write this to ${path}, and reload ntptc?`, false))
    ) {
      return print('Nothing has changed.');
    }
    await write(path, text).catch((cause: unknown) => {
      const remedy = codeOf(cause) === 'EACCES' ? '; run ntptc setup as root' : '';
      throw new OperatorError(`cannot write ${path}: ${reasonOf(cause)}${remedy}`, { cause });
    });
  } finally {
    questions?.close();
  }
  await reloadService(path);
}

async function readEarlier(path: string): Promise<Resolved | undefined> {
  if (!existsSync(path)) return undefined;
  try {
    return (await ConfigFile.read(path)).resolve();
  } catch (cause) {
    const remedy = 'its settings would be lost, so correct it or move it away first';
    throw new OperatorError(`${messageOf(cause)}; ${remedy}`, { cause });
  }
}

/** A key that was carried over can be at odds with a role. */
function checked(text: string): string {
  resolveConfig(parseSyntax(text).value);
  return text;
}

/** The file may still be worth writing if there is no plan, as for a user who is not root. */
async function planFor(text: string): Promise<string> {
  try {
    const { previewFile } = await import('../../control/kernel/index.js');
    const { settings } = resolveConfig(parseSyntax(text).value);
    return formatPlan(await previewFile(settings, DEFAULT_PIN_DIR));
  } catch (error) {
    return `There is no plan for this: ${messageOf(error)}`;
  }
}

async function write(path: string, text: string): Promise<void> {
  if (!existsSync(path)) {
    await mkdir(dirname(path), { recursive: true });
    await writeFile(path, text, { flag: 'wx' });
    return print(`Wrote ${path}.`);
  }
  if ((await readFile(path, 'utf8')) === text) return print(`${path} already says this.`);
  let number = 1;
  while (existsSync(`${path}.old-${number}`)) number++;
  await copyFile(path, `${path}.old-${number}`, constants.COPYFILE_EXCL);
  await (await stageFile(path, Buffer.from(text))).commit();
  print(`Wrote ${path}. The earlier file is now ${path}.old-${number}.`);
}

/** Only a service that reads this very file is reloaded. */
async function reloadService(path: string): Promise<void> {
  const systemctl = async (...args: string[]): Promise<string> =>
    (await promisify(execFile)('systemctl', [...args, 'ntptc.service'])).stdout;
  const unit = await systemctl('show', '--property=ExecStart,MainPID').catch(() => '');
  if (!unit.includes(`--config ${path} `)) {
    return print(
      `No service reads that file. Start "ntptc run --config ${path}", or run "ntptc reload".`,
    );
  }
  // Not "systemctl reload", which would leave the reason for a refusal in the journal.
  const pid = Number(/^MainPID=(\d+)$/m.exec(unit)?.[1]);
  if (pid > 0 && (await reloadLocally([pid]))) {
    return print('The service has accepted it. "ntptc status" says whether it works.');
  }
  await systemctl('restart').catch((cause: unknown) => {
    throw new OperatorError(
      'the service did not start; see "journalctl -u ntptc" and "ntptc doctor"',
      { cause },
    );
  });
  print('The service has started with it. "ntptc status" says whether it works.');
}
