import { waitFor, type Device } from '../../../lab/index.js';

const FIELDS = {
  protocols: 'frame.protocols',
  mode: 'ntp.flags.mode',
  fieldTypes: 'ntp.ext.type',
  fieldLengths: 'ntp.ext.length',
  checksum: 'udp.checksum.status',
  coverage: 'udp.checksum_coverage',
  complaints: '_ws.expert.message',
  malformed: '_ws.malformed',
};
const PREFERENCES = ['ip', 'udp', 'udplite'].map((protocol) => `${protocol}.check_checksum:TRUE`);

/** What tshark made of a packet. A field that occurs twice has its values joined by a comma. */
export type Dissection = Record<keyof typeof FIELDS, string>;

/** Dissects what crosses a device. The function returned waits for a packet that matches. */
export async function startTshark({ ns, name }: Device) {
  const tshark = ns.spawn(
    ...(['env', `TMPDIR=${ns.lab.dir}`, 'tshark', '-i', name, '-n', '-l', '-T', 'fields'] as const),
    ...['-f', 'udp or proto 136'],
    ...PREFERENCES.flatMap((preference) => ['-o', preference]),
    ...Object.values(FIELDS).flatMap((field) => ['-e', field]),
  );
  await tshark.waitForOutput(/Capture started/);
  const packets = () =>
    (tshark.output.match(/^eth:.*(?=\n)/gm) ?? []).map((line) => {
      const values = line.split('\t');
      return Object.fromEntries(
        Object.keys(FIELDS).map((key, n) => [key, values[n]]),
      ) as Dissection;
    });
  return (wanted: Partial<Dissection>) =>
    waitFor(`a packet like ${JSON.stringify(wanted)}`, () =>
      packets().find((packet) =>
        Object.entries(wanted).every(([key, value]) => packet[key as keyof Dissection] === value),
      ),
    );
}
