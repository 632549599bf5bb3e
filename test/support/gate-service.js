// Replicas of the gate behind a stand-in for their Service, which gives each new connection to the next Ready one.
// As with kube-proxy, a connection stays with its copy for as long as both ends keep it.
import { connect, createServer } from 'node:net';
import { Front } from './front.js';
import { GATE } from './gate.js';
import { freePort, listen } from './net.js';
import { eventually } from './wait.js';

const PROBE_EVERY_MS = 250;

export class GateService {
  /** Each is a program that also has `port`, `front` (its way to the API server) and `connections` (a count). */
  #copies = [];
  #ready = [];
  #turn = 0;

  /** `installed` comes from `installGate`. */
  static async start(world, installed) {
    const service = Object.assign(new GateService(), { world, installed });
    const server = createServer({ noDelay: true }, (socket) => service.#relay(socket));
    await listen(server, installed.port);
    let isOver = false;
    const probing = eventually(async () => (await service.#probe(), isOver), {
      everyMs: PROBE_EVERY_MS,
      patienceMs: Infinity,
    });
    world.defer(() => ((isOver = true), server.close(), probing));
    return service;
  }

  /** Resolves when the Service sends connections to the new copy. */
  async addCopy(options) {
    const { world, installed } = this;
    const front = await Front.start({ ...world.access, token: installed.token });
    world.defer(() => front.stop());
    const port = await freePort();
    const addresses = [`--listen=127.0.0.1:${port}`, '--http-endpoint=127.0.0.1:0'];
    const args = [...installed.args, `--kubeconfig=${world.kubeconfigFor(front)}`, ...addresses];
    const copy = Object.assign(world.launch(args, options), { port, front, connections: 0 });
    await copy.fetch('/healthz');
    this.#copies.push(copy);
    await eventually(() => this.#ready.includes(copy));
    return copy;
  }

  /** The copy that holds the Lease, once one that runs does. */
  leader() {
    return eventually(async () => {
      const { holderIdentity } = (await this.world.client.get('Lease', GATE)).spec;
      const isHolder = ({ isRunning, front }) =>
        isRunning && front.seen(({ body }) => body?.spec?.holderIdentity === holderIdentity).length > 0;
      return (holderIdentity && this.#copies.find(isHolder)) || false;
    });
  }

  /** A copy that has been told to stop is taken out whatever it answers, but only after the signal, as in a cluster. */
  async #probe() {
    const copies = this.#copies.filter(({ child }) => !child.killed);
    const answers = await Promise.all(copies.map((copy) => copy.fetch('/readyz').catch(() => undefined)));
    this.#ready = copies.filter((_, index) => answers[index]?.ok);
  }

  #relay(outer) {
    const ready = this.#ready.filter(({ isRunning }) => isRunning);
    const copy = ready[this.#turn++ % ready.length];
    if (!copy) return outer.destroy();
    copy.connections++;
    const inner = connect({ port: copy.port, host: '127.0.0.1', noDelay: true });
    outer.on('error', () => inner.destroy());
    inner.on('error', () => outer.destroy());
    outer.pipe(inner).pipe(outer);
  }
}
