import { createSocket } from 'node:dgram';
import { afterEach, describe, expect, it } from 'vitest';
import { bridged, httpRequest, Lab, natted, routed, series } from '../../lab/index.js';

const lab = new Lab();
afterEach(() => lab.close());

const ECHO_SOURCE = `
  const socket = require('dgram').createSocket('udp6');
  socket.on('message', (_, from) => socket.send(from.address, from.port, from.address));
  socket.bind(7, () => console.log('ready'));`;

describe.each([
  ['routed', routed, false],
  ['bridged', bridged, false],
  ['NATed', natted, true],
  ['three-router', (lab) => series(lab, 3, { offloads: { txChecksum: false } }), false],
])('a %s topology', (_, build, translated) => {
  it('carries IPv4 and IPv6 both ways from the first packet on', async () => {
    const { client, server, router } = build(lab);
    await server.ns.spawn(process.execPath, '-e', ECHO_SOURCE).waitForOutput(/ready/);
    client.ns.stay();
    const socket = lab.own(createSocket('udp6'));
    const seenAs = (address) =>
      new Promise((resolve) => {
        socket.once('message', (reply) => resolve(String(reply))).send('?', 7, address);
      });

    const source = translated ? router.wan : client;
    expect(await seenAs(`::ffff:${server.ipv4}`)).toBe(`::ffff:${source.ipv4}`);
    expect(await seenAs(server.ipv6)).toBe(source.ipv6);
  });
});

it('makes HTTP requests into a namespace', async () => {
  const ns = lab.namespace('web');
  const source = `require('http').createServer((q, r) => q.pipe(r)).listen(80, () => console.log('ready'))`;
  await ns.spawn(process.execPath, '-e', source).waitForOutput(/ready/);
  const response = await httpRequest(ns, 80, { method: 'PUT', path: '/', body: { id: 7 } });
  expect([response.status, response.json()]).toEqual([200, { id: 7 }]);
});
