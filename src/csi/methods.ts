// The calls of csi.proto, with their types and codecs.
import protobuf from 'protobufjs';
import source from './csi.proto';
import type { CapacityQuestion } from './types.ts';

type Empty = Record<string, never>;

/** As protobufjs presents the messages: a field at its default is absent, and an int64 is a string. */
interface Calls {
  Probe: [Empty, { ready?: { value?: boolean } }];
  GetPluginInfo: [Empty, { name?: string }];
  GetPluginCapabilities: [Empty, { capabilities?: { service?: { type?: string | number } }[] }];
  ControllerGetCapabilities: [Empty, { capabilities?: { rpc?: { type?: string | number } }[] }];
  GetCapacity: [CapacityQuestion, { availableCapacity?: string; maximumVolumeSize?: { value?: string } }];
  NodeGetInfo: [Empty, { accessibleTopology?: { segments?: Record<string, string> } }];
}

export interface Method<Request, Response> {
  path: string;
  encode: (request: Request) => Buffer;
  decode: (bytes: Buffer) => Response;
}

const { root } = protobuf.parse(source);

function method<Name extends keyof Calls>(
  service: string,
  name: Name,
): Method<Calls[Name][0], Calls[Name][1]> {
  const request = root.lookupType(`csi.v1.${name}Request`);
  const response = root.lookupType(`csi.v1.${name}Response`);
  return {
    path: `/csi.v1.${service}/${name}`,
    encode: (message) => Buffer.from(request.encode(message).finish()),
    decode: (bytes) => response.toObject(response.decode(bytes), { longs: String, enums: String }),
  };
}

export const PROBE = method('Identity', 'Probe');
export const GET_PLUGIN_INFO = method('Identity', 'GetPluginInfo');
export const GET_PLUGIN_CAPABILITIES = method('Identity', 'GetPluginCapabilities');
export const CONTROLLER_GET_CAPABILITIES = method('Controller', 'ControllerGetCapabilities');
export const GET_CAPACITY = method('Controller', 'GetCapacity');
export const NODE_GET_INFO = method('Node', 'NodeGetInfo');
