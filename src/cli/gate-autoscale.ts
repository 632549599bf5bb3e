// The flags with which the gate orders nodes. `gate manifests` takes them too, and passes them on to the Deployment.
import type { Command } from 'commander';
import type { AutoscaleSettings } from '../gate/autoscale/placeholder.ts';
import { isLabel, isObjectName } from '../kube/names.ts';
import type { GateMode } from '../storage/gate-marks.ts';
import { FlagSet } from './flag-set.ts';
import * as parse from './values.ts';

const DEFAULT_LIMIT = 20;

const poolLabel: parse.Parser<string> = (given) =>
  isLabel(given, '') && given !== 'kubernetes.io/hostname'
    ? given
    : parse.refuse('Use the key of a label that all nodes of a pool share, such as example.com/node-pool.');

const secretName: parse.Parser<string> = (given) =>
  isObjectName(given) ? given : parse.refuse('Use the name of a Secret.');

/** The result gives the settings for a gate in this namespace and mode, or undefined if autoscaling is off. */
export function declareAutoscaling(
  command: Command,
  defaultImage: string,
): (namespace: string, mode: GateMode) => AutoscaleSettings | undefined {
  const flags = new FlagSet(command, 'Autoscaling:');
  // prettier-ignore
  const { label, limit, image, secrets } = {
    label: flags.optional('--autoscale-pool-label <label>', poolLabel, 'have the cluster autoscaler add nodes for pods that lack storage; this node label tells the pools apart'),
    limit: flags.optional('--max-placeholders <count>', parse.integer(1, 1000), `how many nodes may be on order at once (default: ${DEFAULT_LIMIT})`),
    image: flags.optional('--placeholder-image <image>', parse.imageName, `the image of csi-capacity, for the pods that order nodes (default: ${defaultImage})`),
    secrets: flags.list('--placeholder-pull-secret <name>', secretName, 'a Secret with which to pull that image; may be repeated'),
  };
  return (namespace, mode) => {
    if (label.value === undefined) {
      if (limit.value === undefined && image.value === undefined && secrets.value.length === 0)
        return undefined;
      command.error('error: the flags for placeholders have no effect without --autoscale-pool-label');
    }
    if (mode === 'report-only')
      command.error('error: --autoscale-pool-label cannot be used with --report-only, which changes nothing');
    if (namespace === 'kube-system') {
      command.error(
        'error: --autoscale-pool-label lets the gate create pods in its namespace, and in kube-system that would give it ' +
          "the control plane's service accounts; install the gate in a namespace of its own",
      );
    }
    const maxPlaceholders = limit.value ?? DEFAULT_LIMIT;
    return { poolLabel: label.value, maxPlaceholders, image: image.value, pullSecrets: secrets.value };
  };
}

export function autoscalingArgs(settings: AutoscaleSettings, gateImage: string): string[] {
  const { maxPlaceholders, image = gateImage, pullSecrets } = settings;
  return [
    `--autoscale-pool-label=${settings.poolLabel}`,
    `--placeholder-image=${image}`,
    ...(maxPlaceholders === DEFAULT_LIMIT ? [] : [`--max-placeholders=${maxPlaceholders}`]),
    ...pullSecrets.map((name) => `--placeholder-pull-secret=${name}`),
  ];
}
