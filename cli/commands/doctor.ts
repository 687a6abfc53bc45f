import { existsSync } from 'node:fs';
import { Option, type Command } from 'commander';
import type { DoctorOptions, Finding } from '../../control/doctor/index.js';
import { withDaemonAddress, type DaemonAddress } from '../client/daemon-client.js';
import { daemonFindings } from '../client/daemon-findings.js';
import { INSTALLED_CONFIG, pinDirOption } from '../options.js';
import { print } from '../output.js';

const STATUS_WIDTH = 'warning  '.length;

export function registerDoctor(program: Command): void {
  withDaemonAddress(program.command('doctor'))
    .description('check whether ntptc can run here and what limits its accuracy; changes nothing')
    .option('--config <file>', `the ports to check (default: ${INSTALLED_CONFIG}, if it exists)`)
    .addOption(
      new Option('--port <name...>', 'interfaces to check (default: all)').conflicts('config'),
    )
    .addOption(pinDirOption())
    .option('--json', 'print the findings as JSON')
    .option('--verifier-log', "print the verifier's full log for a program that it refuses")
    .action(
      async (
        options: DoctorOptions & DaemonAddress & { json?: boolean; verifierLog?: boolean },
      ) => {
        const { diagnose } = await import('../../control/doctor/index.js');
        const installed = !options.port && existsSync(INSTALLED_CONFIG);
        const config = options.config ?? (installed ? INSTALLED_CONFIG : undefined);
        const findings = (await diagnose({ ...options, config })).map((finding) =>
          options.verifierLog ? finding : { ...finding, verifierLog: undefined },
        );
        findings.push(...(await daemonFindings(options)));
        const canRun = findings.every(({ status }) => status !== 'error');
        if (options.json) process.stdout.write(`${JSON.stringify({ canRun, findings })}\n`);
        else print([...findings.flatMap(linesOf(findings)), '', conclusion(findings)].join('\n'));
        if (!canRun) process.exitCode = 1;
      },
    );
}

function linesOf(findings: readonly Finding[]): (finding: Finding) => string[] {
  const label = ({ check, port }: Finding): string => (port ? `${check} ${port}` : check);
  const width = Math.max(...findings.map((finding) => label(finding).length)) + 2;
  return (finding) => [
    finding.status.padEnd(STATUS_WIDTH) + label(finding).padEnd(width) + finding.message,
    ...(finding.fix ? [`${' '.repeat(STATUS_WIDTH + width)}fix: ${finding.fix}`] : []),
    ...(finding.verifierLog ? ['', finding.verifierLog] : []),
  ];
}

function conclusion(findings: readonly Finding[]): string {
  const has = (status: Finding['status']): boolean => findings.some((it) => it.status === status);
  if (has('error')) return 'ntptc cannot run until the errors are fixed.';
  return has('warning') ? 'ntptc can run, with the limits in the warnings.' : 'ntptc can run.';
}
