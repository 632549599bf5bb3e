// The two sources of readings: a driver's GetCapacity, and declared sizes.
import { Emitter } from '../../basics/emitter.ts';
import type { CapacitySource } from '../../csi/types.ts';
import type { SizeSource } from '../view/sizes.ts';
import type { ReadingSource } from './asker.ts';

export function askingDriver(driver: CapacitySource): ReadingSource {
  return {
    get isConnected() {
      return driver.isConnected;
    },
    lost: driver.lost,
    returned: driver.returned,
    read: ({ storageClass: { parameters }, segment: { key, labels } }) =>
      driver.getCapacity(
        key === '' ? { parameters } : { parameters, accessibleTopology: { segments: labels } },
      ),
  };
}

export function readingSizes(sizes: SizeSource): ReadingSource {
  const read: ReadingSource['read'] = (pair) => Promise.resolve(sizes.read(pair));
  return { isConnected: true, lost: new Emitter(), returned: new Emitter(), read };
}
