// Asks the driver for its name, capabilities and topology, and refuses one that capacity cannot be published for.
import { FatalError } from '../basics/errors.ts';
import type { DriverConnection } from './connection.ts';
import {
  CONTROLLER_GET_CAPABILITIES,
  GET_PLUGIN_CAPABILITIES,
  GET_PLUGIN_INFO,
  type Method,
  NODE_GET_INFO,
  PROBE,
} from './methods.ts';
import { DRIVER_NAME_RULE, type DriverInfo, failedWith, isDriverName } from './types.ts';

export class DriverNotReady extends Error {}

const CHECK_ADDRESS = "check that --csi-address is the socket of a CSI driver's controller";

export async function handshake(connection: DriverConnection, askNode: boolean): Promise<DriverInfo> {
  const ask = <Response>(
    method: Method<Record<string, never>, Response>,
    remedy = CHECK_ADDRESS,
  ): Promise<Response> =>
    connection.call(method, {}).catch((error: unknown) => {
      if (failedWith(error, 'Unimplemented'))
        throw new FatalError(`the driver does not implement ${method.path}; ${remedy}`);
      throw error;
    });

  // A reply without the field means ready.
  const { ready } = await ask(PROBE);
  if (ready && !ready.value) throw new DriverNotReady('Probe says that the driver is not ready');

  const { name = '' } = await ask(GET_PLUGIN_INFO);
  if (!isDriverName(name)) {
    throw new FatalError(
      `the driver's name ${JSON.stringify(name.slice(0, 100))} is invalid; it must be ${DRIVER_NAME_RULE}`,
    );
  }

  const plugin = await ask(GET_PLUGIN_CAPABILITIES);
  const controller = await ask(CONTROLLER_GET_CAPABILITIES, `GET_CAPACITY is needed, so ${CHECK_ADDRESS}`);
  if (!controller.capabilities?.some(({ rpc }) => rpc?.type === 'GET_CAPACITY')) {
    throw new FatalError(
      `driver ${name} lacks the GET_CAPACITY capability; turn it on in the driver, or remove this sidecar and declare the size of its storage, which "csi-capacity gate manifests --provisioner ${name}" installs a publisher for (see docs/publishing.md#declared-sizes)`,
    );
  }

  const hasTopology =
    plugin.capabilities?.some(({ service }) => service?.type === 'VOLUME_ACCESSIBILITY_CONSTRAINTS') ?? false;
  const node =
    askNode && hasTopology
      ? await ask(NODE_GET_INFO, 'local mode needs the node service on the same socket')
      : {};
  return { name, hasTopology, nodeTopology: node.accessibleTopology?.segments };
}
