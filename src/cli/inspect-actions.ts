// Runs status, explain and check. Each reads the cluster, prints its result, and resolves with the exit status.
import { systemClock as clock } from '../basics/clock.ts';
import { createLog } from '../basics/log.ts';
import { printable } from '../basics/text.ts';
import { check } from '../inspect/check/check.ts';
import { readCheckFacts } from '../inspect/check/facts.ts';
import { showAudit } from '../inspect/check/text.ts';
import { explain } from '../inspect/explain/explain.ts';
import { showResult } from '../inspect/explain/words/overview-text.ts';
import { answersIn } from '../inspect/explain/words/result.ts';
import { ClusterReader } from '../inspect/reader.ts';
import { readStatusFacts, watchStatusFacts } from '../inspect/status/facts.ts';
import type { StatusOptions } from '../inspect/status/selection.ts';
import { status, type StatusFacts } from '../inspect/status/status.ts';
import { showStatus } from '../inspect/status/text.ts';
import { listVolumes, showVolumes } from '../inspect/status/volumes.ts';
import { whatIf } from '../inspect/what-if/what-if.ts';
import { showForecast } from '../inspect/what-if/words/text.ts';
import { SubcommandApi } from '../kube/client/subcommand.ts';
import { WatchGroup } from '../kube/informer/group.ts';
import { Throttle } from '../queue/throttle.ts';
import { connectToCluster } from './cluster.ts';
import { EXIT } from './exit.ts';
import { type ExplainOptions, topicOf } from './explain-topic.ts';
import type { ConnectionSettings } from './kubectl-flags.ts';
import { Output, type OutputFormat } from './output.ts';
import { BadUsage } from './usage.ts';

export interface Invocation {
  args: string[];
  /** The value of `-n`. */
  namespace: string | undefined;
  format: OutputFormat;
  connection: ConnectionSettings;
}

export function warn(sentence: string): void {
  process.stderr.write(`warning: ${printable(sentence)}\n`);
}

/** Connects to the cluster, and also returns the namespace of the kubeconfig's context. */
export async function connect({
  sources,
  env,
  timeoutMs = 0,
  tracesRequests,
}: ConnectionSettings): Promise<{ reader: ClusterReader; namespace: string }> {
  const { transport, namespace = 'default' } = await connectToCluster(sources, env, clock);
  const trace = tracesRequests
    ? (line: string) => void process.stderr.write(`${printable(line)}\n`)
    : undefined;
  return {
    reader: new ClusterReader(new SubcommandApi(transport, clock, { timeoutMs, trace })),
    namespace,
  };
}

export async function runStatus(
  { args, namespace, format, connection }: Invocation,
  {
    all,
    volumes,
    watch,
    everywhere,
    ...filter
  }: StatusOptions & { all: boolean; volumes: boolean; watch: boolean; everywhere: boolean },
): Promise<number> {
  refuseArguments('status', args, '--class, --driver or --node');
  if (everywhere && namespace !== undefined)
    warn(`-A has no effect beside -n, so only namespace ${namespace} is shown.`);
  if (volumes && watch) throw new BadUsage('--volumes cannot go with --watch.');
  const { reader } = await connect(connection);
  const options = { ...filter, namespace, showsBreakdown: format !== undefined };
  const output = new Output(format, connection.env);
  if (volumes) {
    const result = await listVolumes(reader, options);
    output.print(result, (page) => showVolumes(page, result, all));
    return EXIT.fine;
  }
  const show = (facts: StatusFacts): void => {
    const result = status(facts, options);
    output[watch ? 'refresh' : 'print'](result, (page) => showStatus(page, result, all));
  };
  if (!watch) {
    show(await readStatusFacts(reader, options));
    return EXIT.fine;
  }
  const context = {
    api: reader.api,
    clock,
    log: createLog('text', 0, (line) => process.stderr.write(line)),
    throttle: new Throttle({ perSecond: 5, burst: 10 }, clock),
    signal: new AbortController().signal,
    group: new WatchGroup(clock),
    restarted: () => undefined,
  };
  return watchStatusFacts(reader, context, options, show);
}

export async function runExplain(
  invocation: Invocation,
  options: Omit<ExplainOptions, 'namespace'>,
): Promise<number> {
  const { args, namespace, format, connection } = invocation;
  const topicIn = await topicOf(args, { ...options, namespace }, warn);
  const { reader, namespace: ofContext } = await connect(connection);
  const [topic, output] = [topicIn(namespace ?? ofContext), new Output(format, connection.env)];
  if (topic.form !== 'size' && topic.form !== 'subjects' && topic.form !== 'pending') {
    const forecast = await whatIf(reader, topic);
    output.print(forecast, (page) => showForecast(page, forecast));
    return { yes: EXIT.fine, no: EXIT.failed, 'cannot-tell': EXIT.couldNotRun }[forecast.answer];
  }
  const result = await explain(reader, topic);
  output.print(result, (page) => showResult(page, result, topic));
  const codes = answersIn(result).flatMap(({ cause }) => cause?.code ?? []);
  if (codes.length === 0) return EXIT.fine;
  return codes.every((code) => code === 'cannot-tell') ? EXIT.couldNotRun : EXIT.failed;
}

export async function runCheck(
  { args, namespace, format, connection }: Invocation,
  driver: string | undefined,
): Promise<number> {
  refuseArguments('check', args, '--driver');
  if (namespace !== undefined)
    warn('-n has no effect, because check reads all namespaces, as the scheduler does.');
  const { reader } = await connect(connection);
  const result = check(await readCheckFacts(reader), driver);
  new Output(format, connection.env).print(result, (page) => showAudit(page, result));
  return result.ok ? EXIT.fine : EXIT.failed;
}

function refuseArguments(command: string, [stray]: readonly string[], flags: string): void {
  if (stray !== undefined)
    throw new BadUsage(
      `${command} takes no arguments, but was given "${stray}". To choose what it covers, use ${flags}.`,
    );
}
