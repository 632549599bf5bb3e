// A control plane on which the real kube-scheduler judges many small clusters side by side. The scheduler tells an
// extender which nodes its filters have passed, and that is how a test learns its verdict on each node.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { Client } from '../client.js';
import { binary } from '../control-plane/binaries.js';
import { startControlPlane } from '../control-plane/start.js';
import { closeServer, listen } from '../net.js';
import { Program } from '../program.js';

/** The labels of the namespaces that all of the clusters share. */
export const NAMESPACES = { one: { team: 'a' }, two: { team: 'b' } };
/** The pod may go only to the nodes that this annotation lists. Without it, the scheduler is free to choose. */
export const ALLOWED = 'judge/allowed-nodes';

export class Court {
  /** By the name of a pod, the nodes that the scheduler's filters last passed. */
  passed = new Map();
  /** By the id of a cluster, a function that says whether a pod may have a node. */
  gates = new Map();
  #extender = createServer((request, response) => void this.#answer(request, response));
  #folder = mkdtempSync(join(tmpdir(), 'csi-capacity-judge-'));
  #controlPlane;
  #scheduler;

  async open() {
    const controllerFlags = {
      controllers: 'persistentvolume-binder,statefulset',
      'kube-api-qps': 500,
      'kube-api-burst': 500,
    };
    this.#controlPlane = await startControlPlane({ scheduler: false, controllerFlags });
    const { access } = this.#controlPlane;
    this.client = new Client(access, 'one');
    for (const [name, labels] of Object.entries(NAMESPACES))
      await this.client.create('Namespace', { metadata: { name, labels } });
    await this.client.request('POST', '/apis/node.k8s.io/v1/runtimeclasses', {
      metadata: { name: 'heavy' },
      handler: 'heavy',
      overhead: { podFixed: { cpu: '500m' } },
    });

    const urlPrefix = `http://127.0.0.1:${await listen(this.#extender)}`;
    const version =
      Number((await this.client.request('GET', '/version')).minor.replace(/\D/g, '')) < 25 ? 'v1beta3' : 'v1';
    const configuration = {
      apiVersion: `kubescheduler.config.k8s.io/${version}`,
      kind: 'KubeSchedulerConfiguration',
      clientConnection: { kubeconfig: access.kubeconfig, qps: 500, burst: 500 },
      leaderElection: { leaderElect: false },
      percentageOfNodesToScore: 100,
      extenders: [{ urlPrefix, filterVerb: 'filter', nodeCacheCapable: true, httpTimeout: '1m' }],
    };
    const file = join(this.#folder, 'scheduler.json');
    writeFileSync(file, JSON.stringify(configuration));
    this.#scheduler = new Program([binary('kube-scheduler'), `--config=${file}`, '--secure-port=0'], {
      stdio: 'ignore',
    });
  }

  async close() {
    await this.#scheduler?.stop('SIGKILL');
    this.client?.close();
    await this.#controlPlane?.stop();
    await closeServer(this.#extender);
    rmSync(this.#folder, { recursive: true });
  }

  async #answer(request, response) {
    const { Pod, NodeNames } = await json(request);
    this.passed.set(Pod.metadata.name, NodeNames);
    const allowed = Pod.metadata.annotations?.[ALLOWED]?.split(',') ?? NodeNames;
    const admits = this.gates.get(Pod.metadata.labels.cluster) ?? (async () => true);
    // The cluster may be in the middle of its removal.
    const verdicts = await Promise.all(
      NodeNames.map((name) => allowed.includes(name) && admits(Pod, name).catch(() => false)),
    );
    response.end(JSON.stringify({ NodeNames: NodeNames.filter((_, index) => verdicts[index]) }));
  }
}
