// The simulated server's objects, their history and the rules for writing them.
import { isDeepStrictEqual } from 'node:util';
import { KINDS } from '../kinds.js';

export class Refusal extends Error {
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

export class Storage {
  version = 1;
  /** Watches and continue tokens from before this version have expired. */
  compactedAt = 0;
  history = [];
  listeners = new Set();
  now = Date.now;
  #created = 0;
  #objects = new Map(Object.keys(KINDS).map((kind) => [kind, new Map()]));

  list(kind) {
    return [...this.#objects.get(kind).values()];
  }

  find(kind, { namespace = '', name }) {
    return this.#objects.get(kind).get(`${namespace}/${name}`);
  }

  get(kind, id) {
    const object = this.find(kind, id);
    if (!object) throw new Refusal(404, `${KINDS[kind].plural} "${id.name}" not found`);
    return object;
  }

  create(kind, given) {
    if (this.find(kind, given.metadata))
      throw new Refusal(409, `${KINDS[kind].plural} "${given.metadata.name}" already exists`);
    const uid = `00000000-0000-4000-8000-${String(++this.#created).padStart(12, '0')}`;
    const creationTimestamp = new Date(this.now()).toISOString().replace(/\.\d+/, '');
    const object = {
      ...given,
      apiVersion: KINDS[kind].apiVersion,
      kind,
      metadata: { ...given.metadata, uid, creationTimestamp },
    };
    return this.#commit(kind, undefined, admit(object));
  }

  update(kind, given) {
    const before = this.get(kind, given.metadata);
    requireMatch(before, given.metadata);
    const { uid, creationTimestamp, deletionTimestamp, resourceVersion } = before.metadata;
    // An empty list resets the managers. Without a list they stay.
    const managers = given.metadata.managedFields ?? before.metadata.managedFields;
    const managedFields = managers?.length ? managers : undefined;
    const after = admit(
      {
        ...given,
        metadata: {
          ...given.metadata,
          uid,
          creationTimestamp,
          deletionTimestamp,
          resourceVersion,
          managedFields,
        },
      },
      before,
    );
    if (isDeepStrictEqual(before, after)) return before;
    const isReleased = deletionTimestamp && !after.metadata.finalizers?.length;
    return this.#commit(kind, before, isReleased ? undefined : after);
  }

  patch(kind, id, patch) {
    return this.update(kind, merge(this.get(kind, id), patch));
  }

  delete(kind, id, preconditions = {}) {
    const before = this.get(kind, id);
    requireMatch(before, preconditions);
    if (!before.metadata.finalizers?.length) return this.#commit(kind, before, undefined);
    if (before.metadata.deletionTimestamp) return before;
    return this.#commit(
      kind,
      before,
      merge(before, { metadata: { deletionTimestamp: new Date().toISOString() } }),
    );
  }

  compact() {
    this.compactedAt = ++this.version;
    this.history = [];
  }

  /** Returns what puts the objects and the version back to now, as a restore of etcd does. */
  backUp() {
    const copy = (objects) => new Map([...objects].map(([kind, byName]) => [kind, new Map(byName)]));
    const [version, objects] = [this.version, copy(this.#objects)];
    return () => {
      this.#objects = copy(objects);
      this.version = this.compactedAt = version;
      this.history = [];
    };
  }

  #commit(kind, before, after) {
    const version = ++this.version;
    const stamp = (object) => object && merge(object, { metadata: { resourceVersion: String(version) } });
    const change = { kind, version, before: stamp(before), after: stamp(after) };
    const { namespace = '', name } = (after ?? before).metadata;
    if (after) this.#objects.get(kind).set(`${namespace}/${name}`, change.after);
    else this.#objects.get(kind).delete(`${namespace}/${name}`);
    this.history.push(change);
    for (const listener of this.listeners) listener(change);
    return change.after ?? change.before;
  }
}

function requireMatch({ metadata }, expected) {
  for (const field of ['uid', 'resourceVersion']) {
    if (expected[field] && expected[field] !== metadata[field])
      throw new Refusal(409, `the object has been modified: its ${field} differs`);
  }
}

function merge(target, patch) {
  if (typeof patch !== 'object' || Array.isArray(patch)) return patch;
  const merged = { ...target };
  for (const [key, value] of Object.entries(patch)) {
    if (value === null) delete merged[key];
    else merged[key] = merge(merged[key], value);
  }
  return merged;
}

/** Validates, defaults and respells, where the sidecar depends on the real server doing so. */
function admit(given, before) {
  const object = JSON.parse(JSON.stringify(given));
  const { kind, metadata } = object;
  const invalid = (why) => {
    throw new Refusal(422, `${kind} "${metadata.name}" is invalid: ${why}`);
  };
  if (!/^(?=.{1,253}$)[a-z0-9]([-a-z0-9.]*[a-z0-9])?$/.test(metadata.name)) invalid('metadata.name');
  if (metadata.ownerReferences?.filter((owner) => owner.controller).length > 1)
    invalid('only one controller');
  if (metadata.ownerReferences?.length === 0) delete metadata.ownerReferences;

  if (kind === 'StorageClass') object.volumeBindingMode ??= 'Immediate';
  if (kind === 'CSINode' && !object.spec.drivers?.length) object.spec.drivers = null;
  if (kind === 'CSINode') for (const driver of object.spec.drivers ?? []) driver.topologyKeys ??= null;
  if (kind === 'PersistentVolume') object.status ??= { phase: object.spec.claimRef ? 'Bound' : 'Available' };
  if (kind === 'CSIStorageCapacity') {
    if (isDeepStrictEqual(object.nodeTopology, { matchLabels: {} })) object.nodeTopology = {};
    for (const field of ['storageClassName', 'nodeTopology']) {
      if (before && !isDeepStrictEqual(before[field], object[field])) invalid(`${field} is immutable`);
    }
    if (object.capacity?.startsWith('-')) invalid('capacity is negative');
    for (const field of ['capacity', 'maximumVolumeSize']) {
      if (object[field])
        object[field] = object[field].replace(
          /^(\d+?)((?:000){1,6})$/,
          (_, head, zeros) => head + ' kMGTPE'[zeros.length / 3],
        );
    }
  }
  return object;
}
