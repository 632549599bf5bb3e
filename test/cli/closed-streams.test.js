import assert from 'node:assert/strict';
import http2 from 'node:http2';
import { releaseClosedStreams } from '../../src/cli/closed-streams.ts';
import { listen } from '../support/net.js';

const EVENTS = ['response', 'data', 'trailers', 'end', 'error', 'close'];
const HAS_CHANNEL = Number.parseInt(process.versions.node) >= 24;

describe('a closed HTTP/2 stream', () => {
  let server, session;

  before(async function () {
    if (!HAS_CHANNEL) this.skip();
    releaseClosedStreams();
    server = http2.createServer().on('stream', (stream, { ':path': path }) => {
      stream.on('error', () => {});
      if (path === '/reset') return stream.close(http2.constants.NGHTTP2_INTERNAL_ERROR);
      stream.respond({}, { waitForTrailers: true });
      stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': '0' }));
      stream.end('answer');
    });
    session = http2.connect(`http://127.0.0.1:${await listen(server)}`);
  });
  after(() => {
    session?.destroy();
    server?.close();
  });

  for (const [path, expected] of [
    ['/answer', ['close', 'data', 'end', 'response', 'trailers']],
    ['/reset', ['close', 'error']],
  ]) {
    it(`has delivered every event of ${path}, and holds none of their listeners`, async () => {
      const stream = session.request({ ':path': path });
      const seen = new Set();
      for (const event of EVENTS) stream.on(event, () => seen.add(event));
      await new Promise((resolve) => stream.on('close', resolve));
      assert.deepEqual([...seen].sort(), expected);
      assert.deepEqual(
        EVENTS.filter((event) => stream.listenerCount(event) > 0),
        [],
      );
    });
  }
});
