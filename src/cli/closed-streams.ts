// Lets the garbage collector free a finished request early. Node.js 24 keeps each closed HTTP/2 stream until a full
// collection, and the stream's listeners keep the whole call alive, so they are removed. grpc-js does not expose its
// streams, so they are taken from a diagnostics channel.
import { subscribe } from 'node:diagnostics_channel';
import { Duplex } from 'node:stream';
import { isRecord } from '../basics/text.ts';

const EVENTS = ['response', 'trailers', 'data', 'end', 'error', 'close'];

/** On Node.js 20, which has no such channel, it does nothing. */
export function releaseClosedStreams(): void {
  subscribe('http2.client.stream.created', (message) => {
    if (isRecord(message) && message.stream instanceof Duplex) message.stream.on('close', dropListeners);
  });
}

// `close` is a stream's last event, and its other listeners still get it.
function dropListeners(this: Duplex): void {
  for (const event of EVENTS) this.removeAllListeners(event);
}
