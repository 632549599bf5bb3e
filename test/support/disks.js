// Disks that fill up, one for each node, and what csi-provisioner would do with them: it makes a PV for each PVC that
// has a node, or takes the node off the PVC if the disk is too full. It deletes the volume of a PVC that is gone.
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
   * @type {Map<string, { claim: string, node: string, bytes: bigint }>}
   */
  volumes = new Map();
  /**
   * The names of the PVCs that the provisioner leaves as they are.
   * @type {Set<string>}
   */
  ignored = new Set();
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
    this.volumes.set(uid, { claim, node, bytes });
    return true;
  }

  async provision() {
    const { client, namespace } = this.world;
    const path = pathOf('PersistentVolumeClaim', { namespace });
    let [watch, failure, version, isOver] = [undefined, undefined, '', false];
    // A scenario that ends deletes its PVCs and PVs under the provisioner's hands.
    const fail = (error) => (failure ??= isOver || error.status === 404 ? undefined : error);
    const follow = async () => {
      watch = await client.open('GET', `${path}?watch=true&resourceVersion=${version}`);
      if (isOver) return watch.destroy();
      createInterface({ input: watch })
        .on('error', fail)
        .on('line', (line) => {
          const { type, object } = JSON.parse(line);
          version = object.metadata.resourceVersion ?? '';
          if (type !== 'ERROR') (type === 'DELETED' ? this.#delete(object) : this.#serve(object)).catch(fail);
        })
        // On a busy machine, the API server closes a watch that it finds too slow.
        .on('close', () => isOver || follow().catch(fail));
    };
    await follow();
    this.world.defer(() => {
      isOver = true;
      watch.destroy();
      if (failure) throw failure;
    });
  }

  async #serve({ metadata: { name, namespace, uid, annotations = {} }, spec }) {
    const { world } = this;
    const node = annotations[build.SELECTED_NODE]?.slice(world.name('').length);
    // The PV controller sets the second annotation when it hands the PVC over to a provisioner.
    const isOurs = annotations['volume.kubernetes.io/storage-provisioner'] === world.driver.name;
    if (!node || !isOurs || spec.volumeName || this.volumes.has(uid) || this.ignored.has(name)) return;
    const size = spec.resources.requests.storage;
    if (!this.allocate(uid, name, node, parseQuantity(size))) return world.selectNode(name, undefined);
    const claimRef = { namespace, name, uid };
    await world.addVolume(uid, { node }, { size, storageClassName: spec.storageClassName, claimRef });
  }

  async #delete({ metadata: { uid } }) {
    const volume = this.volumes.get(uid);
    if (!volume) return;
    this.volumes.delete(uid);
    if (!this.isThin) this.#free.set(volume.node, this.#free.get(volume.node) + volume.bytes);
    await this.world.remove('PersistentVolume', uid);
  }
}
