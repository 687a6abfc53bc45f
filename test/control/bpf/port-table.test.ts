import { expect, it, onTestFinished } from 'vitest';
import { OBJECT_PATH } from '../../../control/bpf/datapath.js';
import { withFd } from '../../../control/bpf/descriptors.js';
import { checked } from '../../../control/bpf/libbpf.js';
import { BpfMap, MAP_TYPE, words } from '../../../control/bpf/map.js';
import { BpfObject } from '../../../control/bpf/object.js';
import { PortTable } from '../../../control/bpf/port-table.js';

const openMap = checked<[number]>('int bpf_map_get_fd_by_id(uint32_t id)');

it('never writes to a table that a program may be reading', () => {
  const object = BpfObject.open(OBJECT_PATH).load();
  onTestFinished(() => object.close());
  const valueSize = object.btf.struct('port').size;
  const entry = (octet: number) => Buffer.alloc(valueSize, octet);
  const withCurrent = (use) =>
    withFd(openMap(object.map('ports').get(words(0))!.readUInt32LE()), (fd) => {
      const table = new BpfMap(fd, { type: MAP_TYPE.hash, keySize: 4, valueSize });
      use(() => [7, 8, 9].map((ifindex) => table.get(words(ifindex))?.[0]));
    });
  const ports = new PortTable(object);
  ports.replace(new Map([7, 8].map((ifindex) => [ifindex, entry(1)])));

  withCurrent((readOld) => {
    ports.replace(new Map([7, 9].map((ifindex) => [ifindex, entry(2)])));

    expect(readOld()).toEqual([1, 1, undefined]);
    withCurrent((readNew) => expect(readNew()).toEqual([2, undefined, 2]));
  });
});
