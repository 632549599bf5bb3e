// The rules that compare a pod with what a node has left: resources, host ports, and its limit of volumes.
import { groupBy } from '../basics/multimap.ts';
import { counted } from '../basics/units.ts';
import type { PublishedAmounts } from '../storage/capacity.ts';
import type { PodClaim } from './claims.ts';
import { type NodeInfo, type NodeRule, ruleOf } from './nodes.ts';
import type { Occupancy } from './occupancy.ts';
import type { HostPort } from './pod.ts';
import type { SchedulerView } from './view.ts';

/** It is undefined if the node's resources are unknown, and negative if its pods request more than it has. */
export function resourceLeftOn(node: NodeInfo, resource: string, occupancy: Occupancy): bigint | undefined {
  const { name, allocatable } = node;
  return allocatable && (allocatable[resource] ?? 0n) - (occupancy.loadOf(name).requested[resource] ?? 0n);
}

export function resourceRule(resource: string, amount: bigint, occupancy: Occupancy): NodeRule {
  return ruleOf(
    { reason: 'resources', detail: resource },
    (node) => amount <= (resourceLeftOn(node, resource, occupancy) ?? amount),
  );
}

export function hostPortRule({ port, protocol, address }: HostPort, occupancy: Occupancy): NodeRule {
  const clashes = (other: HostPort): boolean =>
    other.port === port &&
    other.protocol === protocol &&
    (!address || !other.address || address === other.address);
  return ruleOf(
    { reason: 'host-port', detail: `${port}/${protocol}` },
    ({ name }) => !occupancy.loadOf(name).hostPorts.some(clashes),
  );
}

export function volumeLimitRules(
  claims: readonly PodClaim[],
  view: SchedulerView<PublishedAmounts>,
  occupancy: Occupancy,
): NodeRule[] {
  return [...groupBy(claims, ({ driver = '' }) => driver)].flatMap(([driver, own]) => {
    const limits = view.volumeLimits?.get(driver);
    if (!limits) return [];
    return ({ name }: NodeInfo) => {
      const [limit = Infinity, { claimKeys }] = [limits.get(name), occupancy.loadOf(name)];
      if (claimKeys.length + own.length <= limit) return undefined;
      const inUse = new Set(claimKeys.filter((key) => view.driverOfClaim?.(key) === driver));
      const added = own.filter(({ key }) => !claimKeys.includes(key)).length;
      if (added === 0 || inUse.size + added <= limit) return undefined;
      return {
        reason: 'volume-limit',
        detail: `${counted(limit, 'volume')} of ${driver}, with ${inUse.size} in use`,
      };
    };
  });
}
