// The flags `--requests` and `--limits`, with which `inject` and `gate manifests` set a container's resources.
import type { Command } from 'commander';
import { messageOf } from '../basics/errors.ts';
import {
  type ContainerResources,
  milli,
  RESOURCE_NAMES,
  type ResourceList,
  withChoice,
} from '../kube/compute.ts';
import { FlagSet } from './flag-set.ts';
import { type Parser, refuse } from './values.ts';

const EXAMPLE = 'such as cpu=200m,memory=256Mi';
const MEBIBYTE = 1000 * 2 ** 20;

/** `whose` is a possessive, such as "the sidecar's". Call the result once the command line has been parsed. */
export function declareResourceFlags(command: Command, whose: string, prefix = ''): () => ContainerResources {
  const declare = (name: string): (() => ResourceList) => {
    const help = `${whose} resource ${name}, ${EXAMPLE}; cpu=none sets none for the CPU`;
    const flag = new FlagSet(command).list(`--${prefix}${name} <list>`, resourceList, help);
    return () => flag.value.reduce((all, list) => ({ ...all, ...list }), {});
  };
  const [requests, limits] = [declare('requests'), declare('limits')];
  const chosen = (): ContainerResources => ({ requests: requests(), limits: limits() });
  command.hook('preAction', () => {
    try {
      withChoice({ requests: {}, limits: {} }, chosen());
    } catch (contradiction) {
      command.error(`error: ${messageOf(contradiction)}`);
    }
  });
  return chosen;
}

const resourceList: Parser<ResourceList> = (given) => {
  const list: ResourceList = {};
  for (const item of given.split(',')) {
    const [, key, quantity = ''] = /^\s*(\S+?)\s*=\s*(\S+)\s*$/.exec(item) ?? [];
    const name =
      RESOURCE_NAMES.find((each) => each === key) ??
      refuse(`Use NAME=QUANTITY for any of ${RESOURCE_NAMES.join(', ')}, ${EXAMPLE}.`);
    const amount = quantity === 'none' ? 0 : (milli(quantity) ?? -1);
    if (amount < 0) refuse(`Use a quantity or none for ${name}, ${EXAMPLE}.`);
    // Kubernetes takes 256 for bytes and 256m for a fraction of one, and the container could then never start.
    if (name !== 'cpu' && amount > 0 && amount < MEBIBYTE)
      refuse(`Use at least 1Mi for ${name}; mebibytes are written as in 256Mi.`);
    list[name] = quantity;
  }
  return list;
};
