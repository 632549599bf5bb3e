// The flags with which the gate orders nodes. `gate manifests` takes them too, and passes them on to the Deployment.
import type { Command } from 'commander';
import { sleep, systemClock } from '../basics/clock.ts';
import type { AutoscaleSettings } from '../gate/autoscale/placeholder.ts';
import { isLabel } from '../kube/names.ts';
import type { GateMode } from '../storage/gate-marks.ts';
import { AUTOSCALERS } from '../storage/node-orders.ts';
import { FlagSet } from './flag-set.ts';
import * as parse from './values.ts';

const DEFAULT_LIMIT = 20;
const HOUR_MS = 3_600_000;
const INSTANCE_TYPE = 'node.kubernetes.io/instance-type';

const poolLabel: parse.Parser<string> = (given) =>
  isLabel(given, '') && given !== 'kubernetes.io/hostname'
    ? given
    : parse.refuse('Use the key of a label that all nodes of a pool share, such as example.com/node-pool.');

/** The result gives the settings for a gate in this namespace and mode, or undefined if autoscaling is off. */
export function declareAutoscaling(
  command: Command,
  defaultImage: string,
): (namespace: string, mode: GateMode) => AutoscaleSettings | undefined {
  const flags = new FlagSet(command, 'Autoscaling:');
  // prettier-ignore
  const { autoscaler, label, limit, image, secrets } = {
    autoscaler: flags.optional('--autoscaler <name>', parse.oneOf(...AUTOSCALERS), 'which autoscaler adds nodes for pods that lack storage: cluster-autoscaler, which needs --autoscale-pool-label, or karpenter (default: cluster-autoscaler)'),
    label: flags.optional('--autoscale-pool-label <label>', poolLabel, 'have the cluster autoscaler add nodes for pods that lack storage; this node label tells the pools apart'),
    limit: flags.optional('--max-placeholders <count>', parse.integer(1, 1000), `how many nodes may be on order at once (default: ${DEFAULT_LIMIT})`),
    image: flags.optional('--placeholder-image <image>', parse.imageName, `the image of csi-capacity, for the pods that order nodes (default: ${defaultImage})`),
    secrets: flags.list('--placeholder-pull-secret <name>', parse.secretName, 'a Secret with which to pull that image; may be repeated'),
  };
  return (namespace, mode) => {
    const isKarpenter = autoscaler.value === 'karpenter';
    const pools = label.value ?? (isKarpenter ? INSTANCE_TYPE : undefined);
    if (pools === undefined) {
      if (autoscaler.value !== undefined)
        command.error(`error: --autoscaler=${autoscaler.value} needs --autoscale-pool-label`);
      if (limit.value === undefined && image.value === undefined && secrets.value.length === 0)
        return undefined;
      command.error(
        'error: the flags for placeholders have no effect without --autoscale-pool-label or --autoscaler=karpenter',
      );
    }
    if (isKarpenter && pools !== INSTANCE_TYPE)
      command.error(
        'error: with --autoscaler=karpenter a pool is an instance type, so leave out --autoscale-pool-label',
      );
    const flag = isKarpenter ? '--autoscaler=karpenter' : '--autoscale-pool-label';
    if (mode === 'report-only')
      command.error(`error: ${flag} cannot be used with --report-only, which changes nothing`);
    if (namespace === 'kube-system') {
      command.error(
        `error: ${flag} lets the gate create pods in its namespace, and in kube-system that would give it ` +
          "the control plane's service accounts; install the gate in a namespace of its own",
      );
    }
    return {
      autoscaler: autoscaler.value ?? 'cluster-autoscaler',
      poolLabel: pools,
      maxPlaceholders: limit.value ?? DEFAULT_LIMIT,
      image: image.value,
      pullSecrets: secrets.value,
    };
  };
}

/** Karpenter removes a node on which no pod is running, so a placeholder runs this until the gate deletes it. */
export function addPlaceholder(gate: Command): void {
  gate
    .command('placeholder', { hidden: true })
    .description('do nothing until stopped')
    .action(async () => {
      const stop = new AbortController();
      for (const signal of ['SIGTERM', 'SIGINT']) process.once(signal, () => stop.abort());
      process.stdout.write('This pod keeps a new node until the pod that it was ordered for can use it.\n');
      while (!stop.signal.aborted) await sleep(systemClock, HOUR_MS, stop.signal);
    });
}

export function autoscalingArgs(settings: AutoscaleSettings, gateImage: string): string[] {
  const { maxPlaceholders, image = gateImage, pullSecrets } = settings;
  return [
    settings.autoscaler === 'karpenter'
      ? '--autoscaler=karpenter'
      : `--autoscale-pool-label=${settings.poolLabel}`,
    `--placeholder-image=${image}`,
    ...(maxPlaceholders === DEFAULT_LIMIT ? [] : [`--max-placeholders=${maxPlaceholders}`]),
    ...pullSecrets.map((name) => `--placeholder-pull-secret=${name}`),
  ];
}
