// The publisher of declared sizes in virtual time, in a cluster that has neither a driver nor CSINodes.
import * as build from '../objects.js';
import { Rig } from './rig.js';

export const PROVISIONER = 'rancher.io/local-path';
export const HOSTNAME = 'kubernetes.io/hostname';

export class SizesRig extends Rig {
  /** `settings` are those of the StorageClass `fast`. Each node is given as its name, or as the arguments of `addNode`. */
  constructor(settings, nodes = [], seed = undefined) {
    super(seed);
    if (settings) this.addClass('fast', settings);
    for (const node of nodes) this.addNode(...[node].flat());
  }

  addNode(name, { ephemeral, sizes, ...labels } = {}) {
    const { metadata, status } = build.node(name, { [HOSTNAME]: name, ...labels });
    this.storage.create('Node', {
      metadata: { ...metadata, annotations: { 'csi-capacity/size': sizes } },
      status: { allocatable: { ...status.allocatable, 'ephemeral-storage': ephemeral } },
    });
  }

  /** Null removes the annotation. */
  sizeNode(name, sizes) {
    this.storage.patch('Node', { name }, { metadata: { annotations: { 'csi-capacity/size': sizes } } });
  }

  addClass(name, settings, fields) {
    this.storage.create('StorageClass', build.storageClass(name, PROVISIONER, fields));
    this.annotate(name, settings);
  }

  /** `where` is the name of a node, or the labels of the node affinity. */
  addVolume(name, size, where, spec) {
    const labels = typeof where === 'string' ? { [HOSTNAME]: where } : where;
    const source = { csi: undefined, hostPath: { path: `/data/${name}` }, storageClassName: 'fast' };
    this.storage.create('PersistentVolume', build.volume(name, '', size, labels, { ...source, ...spec }));
  }

  async run(...args) {
    this.sidecar?.stop();
    this.sidecar = this.start(`--provisioner=${PROVISIONER}`, ...args);
    await this.clock.advance(3000);
    return this;
  }

  /** From a pair such as `fast/a` to what `show` makes of its object. */
  table(show = ({ capacity }) => capacity) {
    const pairOf = ({ storageClassName, nodeTopology }) =>
      `${storageClassName}/${Object.values(nodeTopology.matchLabels ?? {})}`;
    return Object.fromEntries(
      this.storage.list('CSIStorageCapacity').map((each) => [pairOf(each), show(each)]),
    );
  }

  async tableAfter(ms = 1000) {
    await this.clock.advance(ms);
    return this.table();
  }
}
