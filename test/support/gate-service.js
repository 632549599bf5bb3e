// Replicas of the gate behind a stand-in for their Service, which gives each new connection to the next Ready one.
// As with kube-proxy, a connection stays with its copy for as long as both ends keep it.
import { readFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Front } from './front.js';
import { GATE } from './gate.js';
import { freePort, listen } from './net.js';
import { eventually } from './wait.js';

const PROBE_EVERY_MS = 250;

export class GateService {
  /** Each is a program that also has `port`, `front` (its way to the API server), `connections` (a count) and `isReady`. */
  #copies = [];
  #turn = 0;

  /** `installed` comes from `installGate`. */
  static async start(world, installed) {
    const service = Object.assign(new GateService(), { world, installed });
    const server = createServer({ noDelay: true }, (socket) => service.#relay(socket));
    await listen(server, installed.port);
    world.defer(() => server.close());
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
    void this.#probe(copy);
    await eventually(() => copy.isReady === true);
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

  /** Takes as long as a kubelet would to find a copy not Ready. One that has been told to stop is taken out at once. */
  async #probe(copy) {
    const { items } = JSON.parse(readFileSync(this.installed.file, 'utf8'));
    const [{ readinessProbe }] = items.find(({ kind }) => kind === 'Deployment').spec.template.spec
      .containers;
    const { periodSeconds, timeoutSeconds, failureThreshold = 3 } = readinessProbe;
    const pause = (ms) => sleep(ms, undefined, { ref: false });
    let [failures, dueAt] = [failureThreshold, 0];
    while (copy.isRunning && !copy.child.killed) {
      if (!copy.isReady || performance.now() >= dueAt) {
        dueAt = performance.now() + periodSeconds * 1000;
        const answer = await Promise.race([
          copy.fetch('/readyz').catch(() => {}),
          pause(timeoutSeconds * 1000),
        ]);
        failures = answer?.ok ? 0 : failures + 1;
        copy.isReady = failures < failureThreshold;
      }
      await pause(PROBE_EVERY_MS);
    }
    copy.isReady = false;
  }

  #relay(outer) {
    const ready = this.#copies.filter(({ isReady, isRunning }) => isReady && isRunning);
    const copy = ready[this.#turn++ % ready.length];
    if (!copy) return outer.destroy();
    copy.connections++;
    const inner = connect({ port: copy.port, host: '127.0.0.1', noDelay: true });
    outer.on('error', () => inner.destroy());
    inner.on('error', () => outer.destroy());
    outer.pipe(inner).pipe(outer);
  }
}
