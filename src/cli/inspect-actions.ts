// Runs status, explain and check. Each reads the cluster, prints its result, and resolves with the exit status.
import { systemClock as clock } from '../basics/clock.ts';
import { createLog } from '../basics/log.ts';
import { printable } from '../basics/text.ts';
import { counted } from '../basics/units.ts';
import { check } from '../inspect/check/check.ts';
import { readCheckFacts } from '../inspect/check/facts.ts';
import { showAudit } from '../inspect/check/text.ts';
import { explain } from '../inspect/explain/explain.ts';
import type { Topic } from '../inspect/explain/read/subjects.ts';
import { showResult } from '../inspect/explain/words/overview-text.ts';
import { answersIn } from '../inspect/explain/words/result.ts';
import { ClusterReader } from '../inspect/reader.ts';
import { readStatusFacts, watchStatusFacts } from '../inspect/status/facts.ts';
import type { StatusOptions } from '../inspect/status/selection.ts';
import { status, type StatusFacts } from '../inspect/status/status.ts';
import { showStatus } from '../inspect/status/text.ts';
import { SubcommandApi } from '../kube/client/subcommand.ts';
import { WatchGroup } from '../kube/informer/group.ts';
import { Throttle } from '../queue/throttle.ts';
import { connectToCluster } from './cluster.ts';
import { EXIT } from './exit.ts';
import type { ConnectionSettings } from './kubectl-flags.ts';
import { Output, type OutputFormat } from './output.ts';
import { BadUsage } from './usage.ts';
import { parseSubjects } from './subjects.ts';

export interface Invocation {
  args: string[];
  /** The value of `-n`. */
  namespace: string | undefined;
  format: OutputFormat;
  connection: ConnectionSettings;
}

interface ExplainOptions {
  className: string | undefined;
  bytes: bigint | undefined;
  /** The value of `-A`. */
  everywhere: boolean;
}

// Nobody asks for a volume this small on purpose.
const SMALLEST_LIKELY_SIZE = 1_000_000n;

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
    watch,
    everywhere,
    ...filter
  }: StatusOptions & { all: boolean; watch: boolean; everywhere: boolean },
): Promise<number> {
  refuseArguments('status', args, '--class, --driver or --node');
  if (everywhere && namespace !== undefined)
    warn(`-A has no effect beside -n, so only namespace ${namespace} is shown.`);
  const { reader } = await connect(connection);
  const options = { ...filter, namespace, showsBreakdown: format !== undefined };
  const output = new Output(format, connection.env);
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

export async function runExplain(invocation: Invocation, options: ExplainOptions): Promise<number> {
  checkExplainUsage(invocation, options);
  const { className, bytes, everywhere } = options;
  const subjects = parseSubjects(invocation.args);
  const { reader, namespace: ofContext } = await connect(invocation.connection);
  const namespace = invocation.namespace ?? ofContext;
  let topic: Topic = { form: 'pending', namespace: everywhere ? undefined : namespace };
  if (className !== undefined && bytes !== undefined) topic = { form: 'size', className, bytes };
  else if (subjects.length > 0) topic = { form: 'subjects', subjects, namespace };
  const result = await explain(reader, topic);
  new Output(invocation.format, invocation.connection.env).print(result, (page) =>
    showResult(page, result, topic),
  );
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

function checkExplainUsage(
  { args: [subject], namespace }: Invocation,
  { className, bytes, everywhere }: ExplainOptions,
): void {
  const sizeFlag = className !== undefined ? '--class' : bytes !== undefined ? '--size' : undefined;
  if (subject !== undefined && sizeFlag)
    throw new BadUsage(
      `${sizeFlag} asks about a PVC that does not exist yet, so it cannot go with "${subject}".`,
    );
  if (sizeFlag && (className === undefined || bytes === undefined))
    throw new BadUsage(
      `${sizeFlag} is not enough to say what to explain. Use --class NAME together with --size 50Gi.`,
    );
  if (everywhere && (subject ?? sizeFlag))
    throw new BadUsage(
      `-A lists the pending pods, so it cannot go with "${subject ?? sizeFlag ?? ''}"; for one subject, use -n.`,
    );
  if (everywhere && namespace !== undefined)
    warn('-n has no effect beside -A, so all namespaces are covered.');
  if (bytes !== undefined && bytes < SMALLEST_LIKELY_SIZE)
    warn(
      `--size means only ${counted(Number(bytes), 'byte')} here. Did you mean a unit such as Mi or Gi? A small "m" means thousandths.`,
    );
}
