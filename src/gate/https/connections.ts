// Limits the open connections. A new one is never turned away, since it may be the API server's. Instead, the address that
// has the most connections loses the one that it has used least recently.
import type { Socket } from 'node:net';
import type { Clock } from '../../basics/clock.ts';

const MOST_CONNECTIONS = 500;

interface Connection {
  socket: Socket;
  address: string;
  usedAt: number;
  /** `receiving` and `answering` are the two parts of a request. */
  state: 'idle' | 'receiving' | 'answering';
}

export class Connections {
  private readonly open = new Map<string, Connection>();

  constructor(private readonly clock: Clock) {}

  /** Takes the TCP socket, so that a handshake counts too. Returns false if another had to be closed for it. */
  add(socket: Socket): boolean {
    const hasRoom = this.open.size < MOST_CONNECTIONS;
    if (!hasRoom) this.closeOne();
    const key = keyOf(socket);
    this.open.set(key, {
      socket,
      address: socket.remoteAddress ?? '',
      usedAt: this.clock.now(),
      state: 'idle',
    });
    socket.once('close', () => this.open.get(key)?.socket === socket && this.open.delete(key));
    return hasRoom;
  }

  /** Takes the TLS socket. */
  isIdle(socket: Socket): boolean {
    return this.open.get(keyOf(socket))?.state === 'idle';
  }

  note(socket: Socket, state: Connection['state']): void {
    const connection = this.open.get(keyOf(socket));
    if (connection) Object.assign(connection, { state, usedAt: this.clock.now() });
  }

  closeIdleFor(ms: number): void {
    for (const { socket, state, usedAt } of this.open.values())
      if (state === 'idle' && usedAt <= this.clock.now() - ms) socket.destroy();
  }

  private closeOne(): void {
    const counts = new Map<string, number>();
    for (const { address } of this.open.values()) counts.set(address, (counts.get(address) ?? 0) + 1);
    const most = Math.max(...counts.values());
    const isAnswering = ({ state }: Connection): number => Number(state === 'answering');
    const [first] = [...this.open]
      .filter(([, { address }]) => counts.get(address) === most)
      .sort(([, a], [, b]) => isAnswering(a) - isAnswering(b) || a.usedAt - b.usedAt);
    if (!first) return;
    const [key, { socket }] = first;
    this.open.delete(key);
    socket.destroy();
  }
}

// Node.js does not say which TCP socket is below a TLS socket, but both have the same addresses.
function keyOf({ remoteAddress, remotePort, localAddress }: Socket): string {
  return [remoteAddress, remotePort, localAddress].join(' ');
}
