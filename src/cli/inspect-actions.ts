// What status, explain and check do: read, judge, print, and resolve with the exit status.
import { systemClock as clock } from '../basics/clock.ts';
import { createLog } from '../basics/log.ts';
import { check } from '../inspect/check/check.ts';
import { readCheckFacts } from '../inspect/check/facts.ts';
import { showAudit } from '../inspect/check/text.ts';
import type { BlockingCause } from '../inspect/explain/cause.ts';
import { explain, explainPending } from '../inspect/explain/explain.ts';
import { readPendingFacts, readSubjectFacts, type Subject } from '../inspect/explain/facts.ts';
import { showExplanation, showPendingPods } from '../inspect/explain/text.ts';
import { ClusterReader } from '../inspect/reader.ts';
import { readStatusFacts, watchStatusFacts } from '../inspect/status/facts.ts';
import { status, type StatusFacts, type StatusFilter } from '../inspect/status/status.ts';
import { showStatus } from '../inspect/status/text.ts';
import { isObjectName } from '../kube/names.ts';
import { WatchGroup } from '../kube/informer/group.ts';
import { Throttle } from '../queue/throttle.ts';
import type { Cluster } from './cluster.ts';
import { EXIT } from './exit.ts';
import { Output, type OutputFormat } from './output.ts';
import { BadUsage, type Environment } from './settings.ts';

export interface Invocation {
  args: string[];
  /** From `-n`. */
  namespace: string | undefined;
  format: OutputFormat;
  env: Environment;
  connect: () => Promise<Cluster>;
}

export async function runStatus(
  { namespace, format, env, connect }: Invocation,
  { all, watch, ...filter }: StatusFilter & { all: boolean; watch: boolean },
): Promise<number> {
  const { api } = await connect();
  const output = new Output(format, env);
  const show = (facts: StatusFacts): void => {
    const result = status(facts, filter);
    output[watch ? 'refresh' : 'print'](result, (page) => showStatus(page, result, all));
  };
  if (!watch) {
    show(await readStatusFacts(new ClusterReader(api), namespace));
    return EXIT.fine;
  }
  const context = {
    api,
    clock,
    log: createLog('text', 0, (line) => process.stderr.write(line)),
    throttle: new Throttle({ perSecond: 5, burst: 10 }, clock),
    signal: new AbortController().signal,
    group: new WatchGroup(clock),
    restarted: () => undefined,
  };
  return watchStatusFacts(context, namespace, show);
}

interface ExplainOptions {
  className: string | undefined;
  bytes: bigint | undefined;
  /** From `-A`. */
  everywhere: boolean;
}

export async function runExplain(invocation: Invocation, options: ExplainOptions): Promise<number> {
  const subject = subjectOf(invocation.args, options);
  const cluster = await invocation.connect();
  const namespace = invocation.namespace ?? cluster.namespace ?? 'default';
  const reader = new ClusterReader(cluster.api);
  const output = new Output(invocation.format, invocation.env);
  if (subject) {
    const result = explain(await readSubjectFacts(reader, subject, namespace));
    output.print(result, (page) => showExplanation(page, result));
    return statusOf([result]);
  }
  const scope = options.everywhere ? undefined : namespace;
  const result = explainPending(await readPendingFacts(reader, scope));
  output.print(result, (page) => showPendingPods(page, result, scope));
  return statusOf(result.pods);
}

export async function runCheck(
  { format, env, connect }: Invocation,
  driver: string | undefined,
): Promise<number> {
  const { api } = await connect();
  const result = check(await readCheckFacts(new ClusterReader(api)), driver);
  new Output(format, env).print(result, (page) => showAudit(page, result));
  return result.ok ? EXIT.fine : EXIT.failed;
}

/** Undefined if there is none. */
function subjectOf(args: string[], { className, bytes, everywhere }: ExplainOptions): Subject | undefined {
  const hasSizeFlags = className !== undefined || bytes !== undefined;
  if (args.length === 0 && !hasSizeFlags) return undefined;
  if (everywhere) throw new BadUsage('-A lists the pending pods; for one subject, use -n');
  if (args.length === 0 && className !== undefined && bytes !== undefined)
    return { kind: 'size', className, bytes };
  const [, pod, name = ''] =
    /^(?:(po|pods?)|pvcs?|persistentvolumeclaims?)\/(.*)$/i.exec(args.join('/')) ?? [];
  if (isObjectName(name) && !hasSizeFlags) return { kind: pod ? 'pod' : 'claim', name };
  throw new BadUsage('say what to explain: pvc/NAME, pod/NAME, or --class NAME --size 50Gi');
}

function statusOf(answers: readonly { cause: BlockingCause | null }[]): number {
  const codes = answers.flatMap(({ cause }) => cause?.code ?? []);
  if (codes.length === 0) return EXIT.fine;
  return codes.every((code) => code === 'cannot-tell') ? EXIT.couldNotRun : EXIT.failed;
}
