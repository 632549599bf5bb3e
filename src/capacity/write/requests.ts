// Sends one write to the API server, and records the reply among the published objects.
import type { Amounts } from '../../csi/types.ts';
import type { Api } from '../../kube/client/api.ts';
import type { Leadership } from '../../kube/election.ts';
import { hasStatus, unlessNotFound } from '../../kube/client/errors.ts';
import { formatQuantity } from '../../kube/quantity.ts';
import { STORAGE_CAPACITIES, type StorageCapacityObject, type Target } from '../../kube/resources.ts';
import type { Throttle } from '../../queue/throttle.ts';
import type { Value } from '../value/value.ts';
import { DEDUCTED, formatDeductions } from '../../storage/deductions.ts';
import { SIZE, USED } from '../../storage/sizes.ts';
import type { Write } from './diff.ts';
import { type Identity, labelsOf, objectName } from '../view/identity.ts';
import { type CapacityObject, createProjection } from '../view/object.ts';
import type { Published } from '../view/published.ts';

const NAME_ATTEMPTS = 32;

export class Requests {
  private readonly project = createProjection();
  private readonly labels: Record<string, string>;

  constructor(
    private readonly api: Api,
    private readonly identity: Identity,
    private readonly published: Published,
    private readonly leadership: Leadership,
    private readonly reserves: boolean,
  ) {
    this.labels = labelsOf(identity);
  }

  /**
   * The caller has already taken a token for the first request. An attempt with another name waits for the throttle.
   */
  send(write: Write, throttle: Throttle): Promise<'written' | 'adopted'> {
    if (write.verb === 'create') return this.create(write, throttle);
    return write.verb === 'update' ? this.update(write) : this.delete(write);
  }

  /** Whether the API server has the object exactly as it was last seen. */
  async isUnchanged({ name, version }: CapacityObject): Promise<boolean> {
    const found = await unlessNotFound(this.api.get(this.target(name), this.leadership));
    return found?.metadata.resourceVersion === version;
  }

  private target(name?: string): Target<StorageCapacityObject> {
    return { resource: STORAGE_CAPACITIES, namespace: this.identity.namespace, name };
  }

  private async create(
    { pair, value, owners }: Write & { verb: 'create' },
    throttle: Throttle,
  ): Promise<'written' | 'adopted'> {
    for (let attempt = 0; attempt < NAME_ATTEMPTS; attempt++) {
      if (attempt > 0) await throttle.take();
      const name = objectName(this.identity, pair, attempt);
      const body = {
        apiVersion: STORAGE_CAPACITIES.apiVersion,
        kind: 'CSIStorageCapacity',
        metadata: {
          name,
          labels: this.labels,
          annotations: this.annotations(value),
          ownerReferences: owners,
        },
        storageClassName: pair.storageClass.name,
        nodeTopology: { matchLabels: pair.segment.labels },
        ...quantities(value.amounts, undefined),
      };
      try {
        return await this.write('create', undefined, body);
      } catch (error) {
        if (!hasStatus(error, 409)) throw error;
      }
      if (await this.adopt(name, pair.key)) return 'adopted';
    }
    throw new Error(
      `all ${NAME_ATTEMPTS} names for this StorageClass and segment belong to other CSIStorageCapacity objects; delete those that are no longer needed`,
    );
  }

  private async adopt(name: string, key: string): Promise<boolean> {
    const found = await this.api.get(this.target(name), this.leadership);
    const object = this.project(found);
    const isOurs = Object.entries(this.labels).every(
      ([label, value]) => found.metadata.labels?.[label] === value,
    );
    if (!isOurs || object.key !== key) return false;
    this.published.recordRead(object);
    if (this.published.of(key).length > 0) return true;
    throw new Error(`${name} exists, but the watch says that it does not; etcd may have been restored`);
  }

  // A patch keeps the fields that others have added. It names the resource version, so it cannot change an object that
  // is no longer ours.
  private update({ object, value, owners }: Write & { verb: 'update' }): Promise<'written'> {
    const annotations = value && this.annotations(value, object);
    const patch = {
      metadata: { resourceVersion: object.version, annotations, ownerReferences: owners },
      ...(value && quantities(value.amounts, null)),
    };
    return this.write('patch', object.name, patch);
  }

  private async write(verb: 'create' | 'patch', name: string | undefined, body: object): Promise<'written'> {
    this.published.recordWrite(
      this.project(await this.api.write(verb, this.target(name), body, this.leadership)),
    );
    return 'written';
  }

  /** An annotation that the object has and should not have is null, which removes it in a merge patch. */
  private annotations({ amounts, headroom, claims }: Value, object?: CapacityObject): object | undefined {
    const annotations: Record<string, string | null> = {};
    // This is also set while nothing is reserved. That tells the next leader that no PVC it finds has been subtracted yet.
    if (this.reserves || headroom)
      annotations[DEDUCTED] = formatDeductions(amounts.capacity, headroom ?? 0n, claims);
    else if (object?.deductions) annotations[DEDUCTED] = null;
    for (const [name, field] of [
      [SIZE, 'size'],
      [USED, 'used'],
    ] as const) {
      const bytes = amounts[field];
      if (bytes !== undefined) annotations[name] = formatQuantity(bytes);
      else if (object?.[field] !== undefined) annotations[name] = null;
    }
    return Object.keys(annotations).length > 0 ? annotations : undefined;
  }

  private async delete({ object }: Write & { verb: 'delete' }): Promise<'written'> {
    const preconditions = { uid: object.uid, resourceVersion: object.version };
    await unlessNotFound(this.api.delete(this.target(object.name), preconditions, this.leadership));
    this.published.recordDelete(object.uid);
    return 'written';
  }
}

/** In a merge patch, null removes a field. */
function quantities({ capacity, maximumVolumeSize }: Amounts, absent: null | undefined): object {
  return {
    capacity: formatQuantity(capacity),
    maximumVolumeSize: maximumVolumeSize === undefined ? absent : formatQuantity(maximumVolumeSize),
  };
}
