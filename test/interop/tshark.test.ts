import { describe, expect, it } from 'vitest';
import { runProbe, startRespond } from '../../lab/ntptc/hosts.js';
import { IF_UDP_LITE } from '../support/udp-lite.js';
import { twoHosts } from './support/network.js';
import { startTshark, type Dissection } from './support/tshark.js';

const MODE = { active: '1', passive: '2', client: '3', server: '4', broadcast: '5' };
const CHECKSUM_GOOD = '1';
const CORRECTION = { fieldTypes: '0xf506', fieldLengths: '28' };
const WITH_COMPLEMENT = { fieldTypes: '0xf506,0x2005', fieldLengths: '28,28' };

describe.each([
  ['ipv4', 'eth:ethertype:ip', '198.18.0.255'],
  ['ipv6', 'eth:ethertype:ipv6', 'ff02::101'],
] as const)('over %s, tshark finds no fault in', (ip, layers, everyone) => {
  async function watchedLink() {
    // With the offload on, a veth never computes the checksum.
    const { client, server } = twoHosts({ offloads: { txChecksum: false } });
    const seen = await startTshark(client);
    const expectSound = async (wanted: Partial<Dissection>, details: Partial<Dissection>) => {
      const packet = await seen({ protocols: `${layers}:udp:ntp`, ...wanted });
      expect(packet).toMatchObject({
        checksum: CHECKSUM_GOOD,
        complaints: '',
        malformed: '',
        ...details,
      });
    };
    const probe = (...flags: string[]) => runProbe(client.ns, server[ip], '--count', '1', ...flags);
    return { client, server, expectSound, probe };
  }

  it('requests and responses', async () => {
    const { server, expectSound, probe } = await watchedLink();
    await startRespond(server.ns);
    await probe();

    for (const mode of [MODE.client, MODE.server]) await expectSound({ mode }, CORRECTION);
  });

  it('requests and responses over UDP-Lite', IF_UDP_LITE, async () => {
    const { server, expectSound, probe } = await watchedLink();
    const lite = ['--udp-lite', '--coverage', '56'];
    await startRespond(server.ns, ...lite);
    await probe(...lite);

    for (const mode of [MODE.client, MODE.server]) {
      await expectSound(
        { mode, protocols: `${layers}:udplite:ntp` },
        { ...CORRECTION, coverage: '56' },
      );
    }
  });

  it('a response that was stamped late through its Checksum Complement', async () => {
    const { server, expectSound, probe } = await watchedLink();
    const respond = await startRespond(server.ns, '--late-stamp', server.name);
    await probe('--complement');

    await expectSound({ mode: MODE.client }, WITH_COMPLEMENT);
    await expectSound({ mode: MODE.server }, WITH_COMPLEMENT);
    await respond.stop();
    expect(respond.output).toMatch(/stamped as they left: 1$/m);
  });

  it('symmetric and broadcast packets', async () => {
    const { client, server, expectSound } = await watchedLink();
    const sending = ['--peer', client[ip], '--broadcast', everyone, '--interface', server.name];
    await Promise.all([
      startRespond(client.ns),
      startRespond(server.ns, ...sending, '--interval', '100ms'),
    ]);

    for (const mode of [MODE.active, MODE.passive, MODE.broadcast]) {
      await expectSound({ mode }, CORRECTION);
    }
  });
});

it('tshark does notice a checksum that the offload left unfinished', async () => {
  const { client, server } = twoHosts();
  const seen = await startTshark(client);
  await startRespond(server.ns);
  await runProbe(client.ns, server.ipv4, '--count', '1');

  const { checksum, complaints } = await seen({ mode: MODE.client });
  expect(checksum).not.toBe(CHECKSUM_GOOD);
  expect(complaints).toMatch(/checksum/i);
});
