// A driver that answers at once. It speaks gRPC on bare HTTP/2, so that it takes little CPU from the contestants.
import { once } from 'node:events';
import { createServer } from 'node:http2';
import { CSI, GI } from '../test/support/driver.js';

export class BenchDriver {
  name = 'bench.csi.example.com';
  calls = 0;
  delayMs = 0;
  /** By node; any other has 100Gi. */
  capacities = new Map();
  /** If set, it collects the pairs that are asked for. */
  asked = undefined;

  async start(address) {
    this.address = address;
    const answers = {
      Probe: () => ({}),
      GetPluginInfo: () => ({ name: this.name, vendorVersion: '1' }),
      GetPluginCapabilities: () => ({ capabilities: [1, 2].map((type) => ({ service: { type } })) }),
      ControllerGetCapabilities: () => ({ capabilities: [1, 4].map((type) => ({ rpc: { type } })) }),
      GetCapacity: ({ parameters, accessibleTopology }) => {
        const [node] = Object.values(accessibleTopology.segments);
        this.calls++;
        this.asked?.add(`${parameters.pool}/${node}`);
        return { availableCapacity: String(this.capacities.get(node) ?? 100n * GI) };
      },
    };
    const methods = { ...CSI.Identity.service, ...CSI.Controller.service };

    this.server = createServer().on('stream', (stream, headers) => {
      const name = headers[':path'].split('/').at(-1);
      const chunks = [];
      const answer = () => {
        const { requestDeserialize, responseSerialize } = methods[name];
        const message = responseSerialize(
          answers[name](requestDeserialize(Buffer.concat(chunks).subarray(5))),
        );
        if (this.delayMs > 0) setTimeout(reply, this.delayMs, stream, message);
        else reply(stream, message);
      };
      stream
        .on('error', () => {})
        .on('data', (chunk) => chunks.push(chunk))
        .on('end', () => stream.aborted || answer());
    });
    await once(this.server.listen(address), 'listening');
    return this;
  }

  stop() {
    this.server.close();
  }
}

function reply(stream, message) {
  if (stream.destroyed || stream.closed) return;
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(message.length, 1);
  stream.respond({ ':status': 200, 'content-type': 'application/grpc' }, { waitForTrailers: true });
  stream
    .on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': 0 }))
    .end(Buffer.concat([prefix, message]));
}
