// The two ways to have a scheduler call the extender: `gate scheduler-config`, and the flags of `gate manifests` that
// add a second scheduler.
import { isIP } from 'node:net';
import type { Command } from 'commander';
import type { SecondScheduler } from '../gate/extender/second-scheduler.ts';
import { hostOf } from '../kube/config/config.ts';
import { isObjectName } from '../kube/names.ts';
import { RATE } from '../publisher/options/kinds.ts';
import { FlagSet } from './flag-set.ts';
import { authoritiesFile } from './gate-tls.ts';
import { declareResourceFlags } from './resource-flags.ts';
import * as parse from './values.ts';

const KUBEADM_KUBECONFIG = '/etc/kubernetes/scheduler.conf';
const OLDEST_MINOR = 24;
const IGNORED_FLAGS = `With --config, kube-scheduler ignores its own --kubeconfig, --profiling, --contention-profiling and --kube-api-* flags.
If yours has --profiling=true, --kube-api-qps or --kube-api-burst, give the same to "csi-capacity gate scheduler-config".
`;

/** Reads 1.24, v1.24.3 or v1.24.17-eks-1. */
function minorOf(version: string): number | undefined {
  const [, minor] = /^v?1\.(\d+)(?:$|[.+_-])/.exec(version) ?? [];
  return minor === undefined ? undefined : Number(minor);
}

const minorVersion: parse.Parser<number> = (given) => {
  const minor = minorOf(given) ?? 0;
  return minor >= OLDEST_MINOR ? minor : parse.refuse('Use a version from 1.24 on, such as 1.24 or v1.36.3.');
};

const gateUrl: parse.Parser<string> = (given) => {
  return /^https:\/\/[^\s/\\?#@]+\/?$/.test(given) && URL.canParse(given)
    ? given.replace(/\/$/, '')
    : parse.refuse('Use https://HOST or https://HOST:PORT with no path, such as https://10.96.0.20.');
};

const hostName: parse.Parser<string> = (given) =>
  isObjectName(given) || isIP(given) ? given : parse.refuse('Use a DNS name or an IP address.');

export function addSchedulerConfig(gate: Command): void {
  const command = gate
    .command('scheduler-config')
    .description('print a KubeSchedulerConfiguration with which kube-scheduler asks the gate')
    .allowExcessArguments(false);
  const flags = new FlagSet(command);
  // prettier-ignore
  const { url, authorities, serverName, kubeconfig, version, profiling, qps, burst } = {
    url: flags.optional('--url <url>', gateUrl, "where the scheduler reaches the gate, usually https:// and the cluster IP of the gate's Service; required"),
    authorities: flags.optional('--certificate-authority <file>', authoritiesFile, "have the scheduler verify the gate's certificate with this authority; the gate must serve one that you provide"),
    serverName: flags.optional('--tls-server-name <name>', hostName, 'the name in that certificate, usually csi-capacity-gate.NAMESPACE.svc; required if --url has an IP address'),
    kubeconfig: flags.withDefault('--scheduler-kubeconfig <file>', parse.text, KUBEADM_KUBECONFIG, "the scheduler's kubeconfig, because it ignores its own --kubeconfig once it has --config; empty for none"),
    version: flags.optional('--kubernetes-version <version>', minorVersion, "the scheduler's version; only 1.24 needs it (default: 1.25 or later)"),
    profiling: flags.toggle('--profiling', 'have the scheduler serve /debug/pprof; this file overrides its flag of the same name'),
    qps: flags.optional('--kube-api-qps <rate>', parse.ofKind(RATE), "the scheduler's API requests a second; this file overrides its flag of the same name (default: 50)"),
    burst: flags.optional('--kube-api-burst <count>', parse.integer(1, 2 ** 31 - 1), "the scheduler's burst of API requests; this file overrides its flag of the same name (default: 100)"),
  };
  command.action(async () => {
    if (Object.keys(gate.opts()).length > 0) command.error('error: put the flags after "scheduler-config"');
    const { schedulerConfiguration } = await import('../gate/extender/scheduler-config.ts');
    const { dump } = await import('js-yaml');
    const address = url.value ?? command.error("error: give the gate's address with --url");
    if (authorities.value === undefined && serverName.value !== undefined)
      command.error('error: --tls-server-name has no effect without --certificate-authority');
    // A scheduler that refuses the certificate goes on without the gate, so a wrong name would hardly be noticed.
    if (authorities.value !== undefined && serverName.value === undefined && isIP(hostOf(new URL(address))))
      command.error(
        "error: --url has an IP address, so give the name in the gate's certificate with --tls-server-name, such as csi-capacity-gate.NAMESPACE.svc",
      );
    const setup = {
      url: address,
      tlsConfig:
        authorities.value === undefined
          ? undefined
          : { caData: btoa(authorities.value), ...(serverName.value && { serverName: serverName.value }) },
      schedulerName: 'default-scheduler',
      minorVersion: version.value,
    };
    const connection = {
      ...(kubeconfig.value && { kubeconfig: kubeconfig.value }),
      ...(qps.value && { qps: qps.value === Infinity ? -1 : qps.value }),
      ...(burst.value && { burst: burst.value }),
    };
    const settings = {
      // The scheduler's default is true, which would undo the --profiling=false of a hardened cluster.
      enableProfiling: profiling.value,
      ...(Object.keys(connection).length > 0 && { clientConnection: connection }),
    };
    process.stdout.write(
      IGNORED_FLAGS.replace(/.+/g, '# $&') + dump(schedulerConfiguration(setup, settings)),
    );
    // The file is seldom read.
    if (!process.stdout.isTTY) process.stderr.write(IGNORED_FLAGS);
  });
}

/** The result gives the second scheduler, or undefined if none is wanted. */
export function declareSecondScheduler(command: Command): () => SecondScheduler | undefined {
  const flags = new FlagSet(command, 'Second scheduler:');
  // prettier-ignore
  const { image, version } = {
    image: flags.optional('--scheduler-image <image>', parse.imageName, "add a kube-scheduler that asks the gate, for pods with schedulerName: csi-capacity; use the image of your cluster's version"),
    version: flags.optional('--kubernetes-version <version>', minorVersion, "that image's version; only 1.24 needs it (default: what its tag says, else 1.25 or later)"),
  };
  const chosen = declareResourceFlags(command, "the second scheduler's", 'scheduler-');
  return () => {
    const resources = chosen();
    if (image.value === undefined) {
      if (Object.keys({ ...resources.requests, ...resources.limits }).length > 0)
        command.error(
          'error: --scheduler-requests and --scheduler-limits have no effect without --scheduler-image',
        );
      if (version.value === undefined) return undefined;
      command.error('error: --kubernetes-version has no effect without --scheduler-image');
    }
    const [, tag = ''] = /:([^:/]+)$/.exec(image.value.replace(/@.*/, '')) ?? [];
    return { image: image.value, minorVersion: version.value ?? minorOf(tag), resources };
  };
}
