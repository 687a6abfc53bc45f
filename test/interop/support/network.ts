import { onTestFinished } from 'vitest';
import { addVeth, connectSubnet, Lab, type LinkOptions } from '../../../lab/index.js';

/** Two hosts on one link, until the test ends. They share a clock, so the true offset is 0. */
export function twoHosts(options?: LinkOptions) {
  const lab = new Lab();
  onTestFinished(() => lab.close());
  const ends = addVeth(
    [lab.namespace('client'), 'eth0'],
    [lab.namespace('server'), 'eth0'],
    options,
  );
  const [client, server] = connectSubnet(...ends, 0);
  return { client, server };
}
