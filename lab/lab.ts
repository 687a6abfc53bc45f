import { runCommand } from './command.js';
import { Namespace } from './namespace.js';
import { guardExit, Resources } from './resources.js';

/** One experiment: its network namespaces, and all else that it must clean up. Needs root. */
export class Lab extends Resources {
  /** Makes a namespace with loopback up. `label` ends its otherwise unique name. */
  namespace(label: string): Namespace {
    guardExit();
    const namespace = new Namespace(this, `${this.prefix}-${this.nextSerial()}-${label}`);
    runCommand('ip', ['netns', 'add', namespace.name]);
    this.defer(() => runCommand('ip', ['netns', 'delete', namespace.name]));
    // Addresses work at once, and links carry no chatter that a measurement would count.
    namespace.sysctl({
      'ipv6/conf/default/accept_dad': 0,
      'ipv6/conf/default/router_solicitations': 0,
    });
    namespace.ip('link set lo up');
    return namespace;
  }
}

/** Runs an experiment in a new lab and closes it afterwards. */
export async function withLab<T>(experiment: (lab: Lab) => T | Promise<T>): Promise<T> {
  const lab = new Lab();
  try {
    return await experiment(lab);
  } finally {
    lab.close();
  }
}
