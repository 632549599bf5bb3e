// The subcommands `gate`, which runs the placement gate, and `gate manifests`, which prints what installs it.
import { once } from 'node:events';
import { networkInterfaces } from 'node:os';
import type { Command } from 'commander';
import { systemClock as clock } from '../basics/clock.ts';
import type { Log } from '../basics/log.ts';
import type { GateSettings } from '../gate/service.ts';
import { Api } from '../kube/client/api.ts';
import { isNamespaceName } from '../kube/names.ts';
import { serve } from '../telemetry/server.ts';
import { connectToCluster } from './cluster.ts';
import { FlagSet } from './flag-set.ts';
import { addPlaceholder, autoscalingArgs, declareAutoscaling } from './gate-autoscale.ts';
import { declarePolicy } from './gate-policy.ts';
import { declareResourceFlags } from './resource-flags.ts';
import { addSchedulerConfig, declareSecondScheduler } from './gate-scheduler.ts';
import { declareCertificate } from './gate-tls.ts';
import { declarePlace, declarePublishers, printObjects } from './manifests.ts';
import { runService } from './service.ts';
import { BadUsage, type Environment } from './usage.ts';
import * as parse from './values.ts';

const HELP = `
Environment:
  POD_NAMESPACE  the namespace of the gate's Lease (default: the namespace of the kubeconfig or the pod)
  POD_IP         the address at which other replicas reach this one (default: that of --listen, else the first of the host)

Install it with:
  csi-capacity gate manifests --image IMAGE --namespace NS | kubectl apply -f -`;

const listenAddress: parse.Parser<parse.ListenAddress> = (given) => {
  const address = parse.listenAddress(given);
  return address === 'off' ? parse.refuse('Use host:port or :port, such as :9443.') : address;
};

export function addGate(program: Command, env: Environment, finish: (status: number) => void): void {
  const command = program
    .command('gate')
    .description('run the placement gate, which sends a pod only where its volumes fit together')
    .enablePositionalOptions()
    .allowExcessArguments()
    .addHelpText('after', HELP);
  const flags = new FlagSet(command);
  const policy = declarePolicy(flags);
  const autoscaling = declareAutoscaling(command, 'none, so they never start');
  // prettier-ignore
  const { listen, certificates, endpoint, kubeconfig, verbosity, logFormat } = {
    listen: flags.withDefault('--listen <address>', listenAddress, ':9443', 'where to serve the webhook and the extender'),
    certificates: flags.optional('--tls-cert-dir <folder>', parse.text, 'serve tls.crt and tls.key from here, reload them when they change, and leave caBundle alone (default: the gate makes its own certificate)'),
    endpoint: flags.optional('--http-endpoint <address>', parse.listenAddress, 'where to serve /metrics, /healthz and /readyz (default: nowhere)'),
    kubeconfig: flags.optional('--kubeconfig <file>', parse.text, "the kubeconfig to use (default: KUBECONFIG, else the pod's service account)"),
    verbosity: flags.withDefault('-v, --v <level>', parse.integer(0, 1000), '0', 'how much to log; level 4 also logs the watches'),
    logFormat: flags.withDefault('--logging-format <format>', parse.oneOf('text', 'json'), 'text', 'the format of the log: text or json'),
  };

  const run = async (log: Log): Promise<void> => {
    const signalled = Promise.race([once(process, 'SIGTERM'), once(process, 'SIGINT')]);
    const connection = await connectToCluster({ file: kubeconfig.value, caller: 'sidecar' }, env, clock);
    const namespace = namespaceOf(env, connection.namespace);
    const settings: GateSettings = {
      namespace,
      listen: listen.value,
      ownHost: ownHostOf(listen.value, env),
      certificateFolder: certificates.value,
      ...policy.value(),
      autoscale: autoscaling(namespace, policy.value().mode),
    };
    // This is loaded only now, so that the sidecar does not hold it in memory.
    const { Gate } = await import('../gate/service.ts');
    const stop = new AbortController();
    const gate = new Gate(settings, { api: new Api(connection.transport), clock, log, signal: stop.signal });
    if (typeof endpoint.value === 'object')
      await serve({ ...endpoint.value, metricsPath: '/metrics' }, gate.routes, log);
    const running = gate.run();
    await Promise.race([running, signalled]);
    await gate.leave(running);
    stop.abort();
  };
  command.action(async () => {
    const [word] = command.args;
    if (word !== undefined)
      command.error(
        `error: unknown command '${word}'; there are "gate manifests" and "gate scheduler-config"`,
      );
    finish(await runService(logFormat.value, verbosity.value, run));
  });
  addManifests(command);
  addSchedulerConfig(command);
  addPlaceholder(command);
}

function addManifests(gate: Command): void {
  const command = gate
    .command('manifests')
    .description('print the objects that install the gate')
    .allowExcessArguments(false);
  const givenPlace = declarePlace(command);
  const policy = declarePolicy(new FlagSet(command));
  const isConfined = new FlagSet(command).toggle(
    '--admission-policy',
    "add ValidatingAdmissionPolicies that let the gate's ServiceAccount write only what the gate writes; needs Kubernetes 1.30",
  );
  const failurePolicy = new FlagSet(command).withDefault(
    '--failure-policy <policy>',
    parse.oneOf('Ignore', 'Fail'),
    'Ignore',
    'with Ignore, pods are placed without the gate if it does not answer; with Fail, they wait for it',
  );
  const resources = declareResourceFlags(command, "the gate's");
  const autoscaling = declareAutoscaling(command, 'that of --image');
  const certificate = declareCertificate(command);
  const secondScheduler = declareSecondScheduler(command);
  const publishers = declarePublishers(command);

  command.action(async () => {
    if (Object.keys(gate.opts()).length > 0) command.error('error: put the flags after "manifests"');
    const { gateObjects } = await import('../gate/manifests.ts');
    const place = givenPlace();
    const autoscale = autoscaling(place.namespace, policy.value().mode);
    const objects = gateObjects({
      ...place,
      flags: [...policy.args(), ...(autoscale ? autoscalingArgs(autoscale, place.image) : [])],
      resources: resources(),
      failurePolicy: failurePolicy.value,
      ordersNodes: autoscale !== undefined,
      confinement: isConfined.value
        ? { placeholderImage: autoscale && (autoscale.image ?? place.image) }
        : undefined,
      certificate: certificate(),
      scheduler: secondScheduler(),
      publishers: await publishers(place),
    });
    await printObjects(objects);
  });
}

function ownHostOf({ host }: parse.ListenAddress, { POD_IP }: Environment): string {
  if (host && !['0.0.0.0', '::'].includes(host)) return host;
  if (POD_IP) return POD_IP;
  const addresses = Object.values(networkInterfaces()).flatMap((each) => each ?? []);
  return addresses.find(({ internal, scopeid }) => !internal && !scopeid)?.address ?? '127.0.0.1';
}

function namespaceOf({ POD_NAMESPACE }: Environment, fromConfig: string | undefined): string {
  const namespace = [POD_NAMESPACE, fromConfig].find(Boolean) ?? '';
  if (isNamespaceName(namespace)) return namespace;
  const problem = namespace
    ? `${JSON.stringify(namespace)} is not a valid namespace`
    : 'no namespace is given';
  throw new BadUsage(`${problem} for the gate's Lease; set the environment variable POD_NAMESPACE`);
}
