// The requests and limits of a container.
import { FatalError } from '../basics/errors.ts';
import { parseMilliQuantity } from './quantity.ts';

export const RESOURCE_NAMES = ['cpu', 'memory', 'ephemeral-storage'] as const;
export type ResourceName = (typeof RESOURCE_NAMES)[number];

/** A quantity for each resource. In a user's choice it can also be `none`, which sets no amount. */
export type ResourceList = Partial<Record<ResourceName, string>>;

export interface ContainerResources {
  requests: ResourceList;
  limits: ResourceList;
}

/** A quantity in thousandths of its unit. It is undefined for `none`. */
export function milli(quantity: string | undefined): number | undefined {
  const amount = parseMilliQuantity(quantity ?? '');
  return amount === undefined ? undefined : Number(amount);
}

/** Lays a user's choice over the defaults. No request may exceed its limit, so there a default gives way. */
export function withChoice(defaults: ContainerResources, chosen: ContainerResources): ContainerResources {
  const result: ContainerResources = { requests: {}, limits: {} };
  for (const name of RESOURCE_NAMES) {
    let request = chosen.requests[name] ?? defaults.requests[name];
    let limit = chosen.limits[name] ?? defaults.limits[name];
    if ((milli(request) ?? 0) > (milli(limit) ?? Infinity)) {
      if (chosen.limits[name] === undefined) limit = request;
      else if (chosen.requests[name] === undefined) request = limit;
      else throw new FatalError(`the ${name} request ${request ?? ''} is above the limit ${limit ?? ''}`);
    }
    if (request !== undefined && request !== 'none') result.requests[name] = request;
    if (limit !== undefined && limit !== 'none') result.limits[name] = limit;
  }
  return result;
}
