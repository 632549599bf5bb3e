// Checks the driver's socket without gRPC: whether it accepts connections, and whether it is still the same socket.
import { statSync } from 'node:fs';
import { connect, type NetConnectOpts } from 'node:net';
import { codeOf, messageOf } from '../basics/errors.ts';
import type { DriverAddress } from './types.ts';

const CONNECT_TIMEOUT_MS = 5000;

/**
 * Returns an ID for the socket file, or undefined for TCP and for a missing file. The ID includes the file's time,
 * because a new socket often reuses the inode of the old one.
 */
export function socketIdOf(address: DriverAddress): string | undefined {
  try {
    const file = 'socketPath' in address ? statSync(address.socketPath, { bigint: true }) : undefined;
    return file && `${file.dev}:${file.ino}:${file.mtimeNs}`;
  } catch {
    return undefined;
  }
}

/**
 * Opens and closes a plain connection, to get a precise error. gRPC would report every such failure as UNAVAILABLE,
 * which a running driver may answer too.
 */
export function checkSocket(address: DriverAddress, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const socket = connect({ ...targetOf(address), timeout: CONNECT_TIMEOUT_MS }, () => {
      socket.destroy();
      resolve();
    });
    const abort = (): void => void socket.destroy(new Error('the driver is no longer needed'));
    signal.addEventListener('abort', abort);
    socket.on('close', () => signal.removeEventListener('abort', abort));
    socket.on('timeout', () => socket.destroy(new Error('the connection is not accepted')));
    socket.on('error', (error) => reject(new Error(describeSocketError(error))));
  });
}

function targetOf(address: DriverAddress): NetConnectOpts {
  if ('socketPath' in address) return { path: address.socketPath };
  const colon = address.hostPort.lastIndexOf(':');
  return {
    host: address.hostPort.slice(0, colon).replace(/^\[|\]$/g, ''),
    port: Number(address.hostPort.slice(colon + 1)),
  };
}

function describeSocketError(error: Error): string {
  switch (codeOf(error)) {
    case 'ENOENT':
      return 'the socket does not exist yet';
    case 'ECONNREFUSED':
      return 'nothing listens on the socket';
    case 'EACCES':
    case 'EPERM':
      return (
        `permission denied: the socket refuses user ${process.getuid?.() ?? 'unknown'}; ` +
        "set this container's securityContext.runAsUser to the driver's user, or have the driver open its socket to this one"
      );
    default:
      return messageOf(error);
  }
}
