// The real Karpenter with its provider `kwok`, which creates Node objects. This plays their machines.
import assert from 'node:assert/strict';
import { networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { apply } from '../kubectl.js';
import * as build from '../objects.js';
import { addPodWithClaims, allPlaced } from '../placement.js';
import { Program } from '../program.js';
import { eventually } from '../wait.js';
import { keepDoing, runPlaceholders, withOrderingGate } from './world.js';

const [INSTANCE_TYPE, NODE_POOL] = ['node.kubernetes.io/instance-type', 'karpenter.sh/nodepool'];
const TYPES = { small: { disk: '10Gi', price: 1 }, large: { disk: '25Gi', price: 2 } };
const BOOT_MS = 5000;

/**
 * The cluster starts with one small node that is full. The driver runs only in the NodePool `storage`, and starts
 * `machines.driverMs` after its node is Ready. `source` has Karpenter's CRDs.
 */
export function withKarpenter({ binary, source }, options, body) {
  assert.deepEqual(
    Object.keys(networkInterfaces()),
    ['lo'],
    'Karpenter listens on every address, so run this in a network namespace',
  );
  const settings = {
    gateFlags: ['--autoscaler=karpenter'],
    declared: 'large=25Gi',
    // A new node then has the taint not-ready, as a real one does.
    apiServerFlags: { 'disable-admission-plugins': 'ServiceAccount,StorageObjectInUseProtection' },
  };
  return withOrderingGate({ ...settings, ...options }, async (parts) => {
    const { world, disks } = parts;
    for (const folder of ['pkg/apis/crds', 'kwok/apis/crds']) await apply(world, join(source, folder));
    await create(world, 'karpenter.kwok.sh/v1alpha1', 'KWOKNodeClass', { metadata: { name: 'default' } });
    await addNodePool(world, 'storage');
    const karpenter = startKarpenter(world, binary);
    const machines = new Machines(world, disks);
    runPlaceholders(world);

    const scenario = async () => {
      await world.addPod('seed');
      await eventually(async () => (await world.objects()).length > 0, { everyMs: 250, patienceMs: 120_000 });
      await addPodWithClaims(world, 'filler', ['9Gi']);
      await allPlaced(world, 2);
      assert.deepEqual(machines.launched.splice(0), ['small']);
      await body({ ...parts, machines });
    };
    await scenario().catch((error) => {
      error.stack += `\n${karpenter.stderr.slice(-3000)}`;
      throw error;
    });
  });
}

export function addNodePool(world, name, { weight } = {}) {
  const nodeClassRef = { group: 'karpenter.kwok.sh', kind: 'KWOKNodeClass', name: 'default' };
  const template = { metadata: { labels: { scenario: world.id } }, spec: { nodeClassRef, requirements: [] } };
  return create(world, 'karpenter.sh/v1', 'NodePool', { metadata: { name }, spec: { weight, template } });
}

/** It waits for the API server to serve the new kind. */
function create({ client }, apiVersion, kind, object) {
  const path = `/apis/${apiVersion}/${kind.toLowerCase().replace(/s$/, 'se')}s`;
  return eventually(() => client.request('POST', path, { apiVersion, kind, ...object }), { everyMs: 250 });
}

function startKarpenter(world, binary) {
  const only = (key, value) => ({ key, operator: 'In', values: [value] });
  const requirements = [
    only('karpenter.sh/capacity-type', 'on-demand'),
    only('topology.kubernetes.io/zone', 'a'),
  ];
  const types = Object.entries(TYPES).map(([name, { price }]) => ({
    name,
    offerings: [{ Price: price, Available: true, Requirements: requirements }],
    architecture: 'amd64',
    operatingSystems: ['linux'],
    resources: { cpu: '8', memory: '32Gi', pods: '110', 'ephemeral-storage': '20Gi' },
  }));
  const flags = [
    '--disable-leader-election=true',
    '--log-output-paths=stderr',
    `--instance-types-file-path=${world.writeFile('types.json', JSON.stringify(types))}`,
  ];
  const env = { KUBECONFIG: world.access.kubeconfig, SYSTEM_NAMESPACE: world.namespace };
  const karpenter = new Program([binary, ...flags], { env });
  world.defer(() => karpenter.stop('SIGKILL'));
  return karpenter;
}

class Machines {
  /** The instance type of each node that there has been. */
  launched = [];
  driverMs = 2000;
  #seenAt = new Map();

  constructor(world, disks) {
    Object.assign(this, { world, disks });
    keepDoing(world, async () => {
      for (const node of await world.client.list('Node')) await this.#advance(node);
    });
  }

  async #advance({ metadata: { name, labels, resourceVersion }, spec: { taints = [] } }) {
    const { world } = this;
    const { client } = world;
    if (!this.#seenAt.has(name)) {
      this.#seenAt.set(name, performance.now());
      this.launched.push(labels[INSTANCE_TYPE]);
    }
    const age = performance.now() - this.#seenAt.get(name);
    const otherTaints = taints.filter(({ key }) => key !== 'node.kubernetes.io/not-ready');
    if (age > BOOT_MS && otherTaints.length < taints.length) {
      await client.patch('Node', name, { metadata: { resourceVersion }, spec: { taints: otherTaints } });
      await client.patch('Node', `${name}/status`, {
        status: { conditions: [{ type: 'Ready', status: 'True' }] },
      });
    }
    // As with a real kubelet, the driver cannot register if its label already has a value.
    const key = world.key('node');
    if (age < BOOT_MS + this.driverMs || labels[NODE_POOL] !== 'storage' || key in labels) return;
    // `Disks` knows a node by its name without the scenario's prefix.
    const short = name.slice(world.name('').length);
    await client.patch('Node', name, { metadata: { labels: { [key]: short } } });
    this.disks.add(short, TYPES[labels[INSTANCE_TYPE]].disk);
    await client.create('CSINode', {
      metadata: { name },
      spec: build.registration(world.driver.name, name, [key]),
    });
  }
}
