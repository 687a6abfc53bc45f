// Emulated cards. Each model has two cables, from a client to the router and from the router to a
// server. A cable is a bridge of two taps, in a network namespace that ends with QEMU.
export type CardModel = 'virtio-net' | 'e1000e' | 'igb';
export const CARD_MODELS: readonly CardModel[] = ['virtio-net', 'e1000e', 'igb'];

/** In pairs: the two ends of each cable. */
const PLACES = ['client', 'lan0', 'wan0', 'server'] as const;
export type Place = (typeof PLACES)[number];
export const VIRTIO_QUEUES = 4;

export function macOf(model: CardModel, place: Place): string {
  return `52:54:00:00:0${CARD_MODELS.indexOf(model)}:0${PLACES.indexOf(place)}`;
}

/** An end host's card takes no partial checksum, so that its kernel has a real one to verify. */
function describe(model: CardModel, place: Place): { device: string; tap: string } {
  if (place === 'client' || place === 'server')
    return { device: 'virtio-net-pci,csum=off,guest_csum=off', tap: 'vnet_hdr=off' };
  if (model !== 'virtio-net') return { device: model, tap: 'vnet_hdr=off' };
  return {
    device: `virtio-net-pci,mq=on,vectors=${2 * VIRTIO_QUEUES + 2}`,
    tap: `queues=${VIRTIO_QUEUES}`,
  };
}

/** The words to put before QEMU's command, and the options to add to it. */
export function cabling(models: readonly CardModel[]): { wrapper: string[]; options: string[][] } {
  const commands = ['echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6'];
  const options = models.flatMap((model) =>
    PLACES.flatMap((place, at) => {
      const [name, cable] = [`${model.slice(0, 6)}-${place}`, `${model}-${at >> 1}`];
      const { device, tap } = describe(model, place);
      if (at % 2 === 0) commands.push(`ip link add ${cable} up type bridge mcast_snooping 0`);
      commands.push(
        `ip tuntap add ${name} mode tap ${tap.startsWith('queues') ? 'multi_queue' : ''}`,
        `ip link set ${name} master ${cable} up`,
      );
      // An igb reserves more slots for its virtual functions, so each has a bus to itself.
      const isIgb = device === 'igb';
      return [
        ...(isIgb ? [['-device', `pci-bridge,id=bus-${name},chassis_nr=${at}`]] : []),
        ['-netdev', `tap,id=${name},ifname=${name},script=no,downscript=no,${tap}`],
        [
          '-device',
          `${device},netdev=${name},mac=${macOf(model, place)},romfile=${isIgb ? `,bus=bus-${name},addr=1` : ''}`,
        ],
      ];
    }),
  );
  const script = `${commands.join(' && ')} && exec "$@"`;
  return {
    wrapper: models.length > 0 ? ['unshare', '--net', 'sh', '-c', script, 'sh'] : [],
    options,
  };
}
