import { execFile } from 'node:child_process';
import { OperatorError } from '../../errors.js';

type Tool = 'ip' | 'tc';

export interface Command {
  /** The interface on whose behalf the command runs. */
  readonly ifindex: number;
  readonly words: readonly (string | number | bigint)[];
}

/** A change that the kernel refused, with the interface and the port's setting that it was for. */
export class RefusedChange extends OperatorError {
  constructor(
    message: string,
    readonly ifindex: number,
    readonly setting?: 'mode' | 'queue',
  ) {
    super(message);
  }
}

export function run(tool: Tool | 'nft', args: readonly string[], input = ''): Promise<string> {
  // Debian leaves the sbin directories out of the PATH of users other than root.
  const env = { ...process.env, LC_ALL: 'C', PATH: `${process.env.PATH ?? ''}:/usr/sbin:/sbin` };
  return new Promise((resolve, reject) => {
    const child = execFile(tool, args, { env, maxBuffer: Infinity }, (error, stdout, stderr) => {
      if (error === null) resolve(stdout);
      else if (error.code !== 'ENOENT') reject(new Error(stderr.trim() || error.message));
      else reject(new OperatorError(`the ${tool} command is missing; install iproute2`));
    });
    // A tool that stops early closes the pipe, and its exit status tells why.
    child.stdin?.on('error', () => undefined).end(input);
  });
}

/** Runs the commands in one process, as far as the first that fails. */
export async function batch(
  tool: Tool,
  commands: readonly Command[],
  setting?: RefusedChange['setting'],
): Promise<void> {
  if (commands.length === 0) return;
  const lines = commands.map((command) => command.words.join(' '));
  try {
    await run(tool, ['-batch', '-'], lines.join('\n') + '\n');
  } catch (error) {
    const failure = error instanceof Error && /^(.*)Command failed -:(\d+)/s.exec(error.message);
    if (!failure) throw error;
    const index = Number(failure[2]) - 1;
    const reason = failure[1]?.trim().replace(/\s+/g, ' ');
    const ifindex = commands[index]?.ifindex ?? 0;
    throw new RefusedChange(`"${tool} ${lines[index]}" failed: ${reason}`, ifindex, setting);
  }
}
