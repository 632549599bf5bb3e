// Makes the driver for a CSI socket. This file loads gRPC, so the library imports it only when it is given an address.
import { Driver, type DriverOptions } from '../csi/driver.ts';
import type { PublisherSettings } from './settings.ts';

export function socketDriver(
  { view, controller }: PublisherSettings,
  options: Omit<DriverOptions, 'timeoutMs' | 'askNode'>,
): Driver {
  return new Driver({
    ...options,
    timeoutMs: controller.callTimeoutMs,
    askNode: view.nodeName !== undefined,
  });
}
