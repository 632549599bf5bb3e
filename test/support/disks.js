// Disks that fill up, one for each node, and what csi-provisioner would do with them: it makes a PV for each PVC that
// has a node, or takes the node off the PVC if the disk is too full.
import { createInterface } from 'node:readline';
import { parseQuantity } from '../../src/kube/quantity.ts';
import { pathOf } from './kinds.js';
import * as build from './objects.js';

export class Disks {
  /**
   * The names of the PVCs whose volumes were refused, once for each refusal.
   * @type {string[]}
   */
  refused = [];
  /**
   * From a PVC's UID to its volume.
   * @type {Map<string, { claim: string, node: string }>}
   */
  volumes = new Map();
  #free = new Map();

  /** The numbers of a thin disk never fall. */
  constructor(world, { isThin = false } = {}) {
    this.world = world;
    this.isThin = isThin;
    world.driver.answer = ({ segments }) => this.#free.get(segments[world.key('node')]) ?? 0n;
  }

  /** `node` is a short name. */
  add(node, size) {
    this.#free.set(node, (this.#free.get(node) ?? 0n) + parseQuantity(size));
  }

  /** Returns whether the disk had room. Asking twice for one PVC makes one volume. */
  allocate(uid, claim, node, bytes) {
    if (this.volumes.has(uid)) return true;
    if (this.#free.get(node) < bytes) return !this.refused.push(claim);
    if (!this.isThin) this.#free.set(node, this.#free.get(node) - bytes);
    this.volumes.set(uid, { claim, node });
    return true;
  }

  async provision() {
    const { client, namespace } = this.world;
    const watch = await client.open('GET', `${pathOf('PersistentVolumeClaim', { namespace })}?watch=true`);
    let failure;
    let isOver = false;
    this.world.defer(() => {
      isOver = true;
      watch.destroy();
      if (failure) throw failure;
    });
    createInterface({ input: watch })
      .on('error', (error) => (failure ??= isOver ? undefined : error))
      .on('line', (line) => {
        const { type, object } = JSON.parse(line);
        if (type !== 'DELETED')
          this.#serve(object).catch((error) => (failure ??= isOver ? undefined : error));
      });
  }

  async #serve({ metadata: { name, namespace, uid, annotations = {} }, spec }) {
    const { world } = this;
    const node = annotations[build.SELECTED_NODE]?.slice(world.name('').length);
    // The PV controller sets the second annotation when it hands the PVC over to a provisioner.
    const isOurs = annotations['volume.kubernetes.io/storage-provisioner'] === world.driver.name;
    if (!node || !isOurs || spec.volumeName || this.volumes.has(uid)) return;
    const size = spec.resources.requests.storage;
    if (!this.allocate(uid, name, node, parseQuantity(size))) return world.selectNode(name, undefined);
    const claimRef = { namespace, name, uid };
    await world.addVolume(uid, { node }, { size, storageClassName: spec.storageClassName, claimRef });
  }
}
