// Reads the address of a driver's socket.
import type { DriverAddress } from './types.ts';

/** Its groups are an IPv6 address, a host name and a port. */
export const HOST_AND_PORT = /^(?:\[([\da-fA-F:.]+)\]|([\w.-]*)):(\d{1,5})$/;
// This is the size of sun_path on Linux, less its final zero.
const LONGEST_SOCKET_PATH = 107;

/** For text that is not an address, it returns what was expected instead. */
export function parseDriverAddress(given: string): DriverAddress | { expected: string } {
  const hostPort = given.replace(/^(tcp:\/\/|dns:\/\/\/)/, '');
  const [, ipv6, host, port] = HOST_AND_PORT.exec(hostPort) ?? [];
  if ((ipv6 ?? host) && host !== 'unix' && Number(port) <= 65535) return { hostPort };
  const socketPath = given.replace(/^unix:(\/\/)?/, '');
  if (socketPath === '' || socketPath.includes('://') || port !== undefined)
    return { expected: 'a path, unix:///path or host:port' };
  if (Buffer.byteLength(socketPath) > LONGEST_SOCKET_PATH)
    return { expected: `a socket path of at most ${LONGEST_SOCKET_PATH} bytes` };
  return { socketPath };
}
