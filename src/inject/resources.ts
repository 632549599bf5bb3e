// Chooses the sidecar's requests and limits. A ResourceQuota or a LimitRange that refuses one container refuses the
// driver's whole pod. The namespace's rules are seldom in the input, but the pod's other containers must meet them, so
// the sidecar stays within the range of those.
import { isDeepStrictEqual } from 'node:util';
import {
  type ContainerResources,
  milli,
  RESOURCE_NAMES,
  type ResourceName,
  withChoice,
} from '../kube/compute.ts';
import { formatQuantity } from '../kube/quantity.ts';
import type { InjectTarget } from './targets.ts';
import { ownNamespaceOf } from './workload.ts';
import type { Field } from '../yaml/field.ts';
import { type IndexKeys, kindOf, type Manifests } from '../yaml/manifests.ts';

const NEEDS: Record<'central' | 'local', ContainerResources> = {
  central: { requests: { cpu: '50m', memory: '128Mi' }, limits: { memory: '256Mi' } },
  local: { requests: { cpu: '5m', memory: '80Mi' }, limits: { memory: '160Mi' } },
};
// With a lower limit, the sidecar of even a small cluster would be killed.
const LEAST_MEMORY = '96Mi';
export const NO_CHOICE: ContainerResources = { requests: {}, limits: {} };

/** What is known to be admitted of one resource. The numbers are thousandths. */
interface Bounds {
  leastRequest: number;
  mostLimit: number;
  /** The largest limit, as a multiple of the request. */
  mostRatio: number;
  /** If a container must have a limit, or would be given one, this one will do. */
  limit: string | undefined;
  /** A LimitRange's default. A container that has only a limit does not get it, but requests its whole limit. */
  request?: string | undefined;
  /** The LimitRanges that set the bounds. Without any, they are inferred from the other containers. */
  ranges: Field[];
}

/** The ResourceQuotas and LimitRanges in the input that apply in the namespace. */
export function rulesOf(namespace: string, manifests: Manifests): Field[] {
  return [namespace, ''].flatMap((key) => [...manifests.lookUp(rulesByNamespace, key)]);
}

const rulesByNamespace: IndexKeys = (object) =>
  ['LimitRange', 'ResourceQuota'].includes(kindOf(object)) ? [ownNamespaceOf(object) ?? ''] : [];

export function resourcesOf(
  target: InjectTarget,
  rules: Field[],
  isLocal: boolean,
  chosen: ContainerResources,
): ContainerResources {
  const needs = NEEDS[isLocal ? 'local' : 'central'];
  const fitted: ContainerResources = { requests: {}, limits: {} };
  for (const name of RESOURCE_NAMES) {
    if (isSetForPod(target, name)) continue;
    const bounds = boundsOf(target, rules, name);
    const limit = chosen.limits[name] ?? needs.limits[name] ?? bounds.limit;
    const least = Math.max(bounds.leastRequest, (milli(limit) ?? 0) / bounds.mostRatio);
    const need = needs.requests[name] ?? bounds.request;
    const request = least > (milli(need) ?? 0) ? roundedUp(name, least) : need;
    const isTight = (milli(request) ?? 0) > (milli(limit) ?? Infinity);
    // A limit that was itself taken from the bounds cannot be raised, so there the request gives way.
    fitted.requests[name] = isTight && limit === bounds.limit ? limit : request;
    fitted.limits[name] = limit;
  }
  return withChoice(fitted, chosen);
}

/** The resources of an earlier run's sidecar as a choice, unless they are just what `inject` would give it anyway. */
export function earlierChoice(sidecar: Field, unchosen: ContainerResources): ContainerResources {
  const [actual, choice] = [structuredClone(NO_CHOICE), structuredClone(NO_CHOICE)];
  for (const part of ['requests', 'limits'] as const) {
    for (const name of RESOURCE_NAMES) {
      const { text } = sidecar.get('resources', part, name);
      if (text !== undefined) actual[part][name] = text;
      choice[part][name] = text ?? 'none';
    }
  }
  return isDeepStrictEqual(actual, unchosen) ? NO_CHOICE : choice;
}

/** Warns where the pod may be refused because of the sidecar, and fails where a LimitRange in the input says so. */
export function* resourceWarnings(
  target: InjectTarget,
  rules: Field[],
  resources: ContainerResources,
): Generator<string> {
  const { title } = target.workload;
  for (const name of RESOURCE_NAMES) {
    if (isSetForPod(target, name)) {
      yield `${title} sets ${name} for its whole pod, which the sidecar now shares; check that there is room for it`;
      continue;
    }
    const bounds = boundsOf(target, rules, name);
    const breach = breachOf(name, resources, bounds);
    if (breach === undefined) continue;
    bounds.ranges[0]?.refuse(`a LimitRange would refuse the pods of ${title}, because ${breach}`);
    yield `a LimitRange or a ResourceQuota that admits the other containers of ${title} may refuse its pods, because ${breach}`;
  }
  for (const rule of rules) {
    if (kindOf(rule) === 'ResourceQuota' || limitsOfType(rule, 'Pod').length > 0)
      yield `the sidecar counts toward the totals of ${kindOf(rule)}/${rule.get('metadata', 'name').text ?? ''}; check that there is room for it`;
  }
}

function breachOf(
  name: ResourceName,
  { requests, limits }: ContainerResources,
  bounds: Bounds,
): string | undefined {
  // The API server fills in a LimitRange's default limit, and takes a missing request from the limit.
  const limit = milli(limits[name] ?? (bounds.ranges.length > 0 ? bounds.limit : undefined));
  const request = milli(requests[name]) ?? limit;
  const because = (problem: string, flag: string, amount: string): string =>
    `the sidecar's ${name} ${problem}; to follow suit, add: --${flag} ${name}=${amount}`;
  if (request !== undefined && request < bounds.leastRequest)
    return because('request is too small', 'requests', roundedUp(name, bounds.leastRequest));
  if (limit === undefined || request === undefined)
    return bounds.limit === undefined ? undefined : because('has no limit', 'limits', bounds.limit);
  if (limit > bounds.mostLimit && name === 'memory' && bounds.mostLimit < (milli(LEAST_MEMORY) ?? 0))
    return `the sidecar's memory limit is too large, but it needs ${LEAST_MEMORY} or more; have the namespace allow at least: --limits memory=${LEAST_MEMORY}`;
  if (limit > bounds.mostLimit) return because('limit is too large', 'limits', exact(name, bounds.mostLimit));
  if (request > limit) return because('request is above the default limit', 'limits', exact(name, request));
  if (limit / request > bounds.mostRatio)
    return because(
      'request is too far below its limit',
      'requests',
      roundedUp(name, limit / bounds.mostRatio),
    );
  return undefined;
}

function boundsOf(
  { workload, provisioner, sidecar }: InjectTarget,
  rules: Field[],
  name: ResourceName,
): Bounds {
  const others = workload.containers
    .filter((container) => container !== sidecar)
    .map((container) => {
      const limit = milli(container.get('resources', 'limits', name).text);
      const request = milli(container.get('resources', 'requests', name).text) ?? limit ?? 0;
      return { request, limit: limit ?? Infinity };
    });
  const mostLimit = Math.max(...others.map(({ limit }) => limit));
  const usualLimit = mostLimit < Infinity ? provisioner.get('resources', 'limits', name).text : undefined;

  const ranges = rules
    .flatMap((rule) => limitsOfType(rule, 'Container'))
    .filter((range) =>
      ['min', 'max', 'default', 'maxLimitRequestRatio'].some((key) => range.get(key, name).text),
    );
  const stated = (key: string): string[] => ranges.flatMap((range) => range.get(key, name).text ?? []);
  const amounts = (key: string): number[] => stated(key).flatMap((quantity) => milli(quantity) ?? []);
  if (ranges.length > 0) {
    return {
      leastRequest: Math.max(0, ...amounts('min')),
      mostLimit: Math.min(...amounts('max')),
      mostRatio: Math.min(...amounts('maxLimitRequestRatio')) / 1000,
      limit: usualLimit ?? stated('default')[0] ?? stated('max')[0],
      request: stated('defaultRequest')[0],
      ranges,
    };
  }
  return {
    leastRequest: Math.min(...others.map(({ request }) => request)),
    mostLimit,
    mostRatio: Math.max(...others.map(({ request, limit }) => (request > 0 ? limit / request : Infinity))),
    limit: usualLimit,
    ranges,
  };
}

function limitsOfType(rule: Field, type: string): Field[] {
  return rule.get('spec', 'limits').items.filter((limits) => limits.get('type').text === type);
}

/** A pod is invalid if its containers ask for more than its own `resources`, so the sidecar then asks for nothing. */
function isSetForPod({ workload }: InjectTarget, name: ResourceName): boolean {
  return ['requests', 'limits'].some((part) => workload.pod.get('resources', part, name).data !== undefined);
}

/** Rounds up to a millicore or a mebibyte. */
function roundedUp(name: ResourceName, amount: number): string {
  return name === 'cpu' ? `${Math.ceil(amount)}m` : `${Math.ceil(amount / 1000 / 2 ** 20)}Mi`;
}

function exact(name: ResourceName, amount: number): string {
  return name === 'cpu' ? `${amount}m` : formatQuantity(BigInt(Math.floor(amount / 1000)));
}
