// The project's targets, and how the results stand against them.
import { SUBCOMMANDS } from '../measures/inspect.ts';
import { FULL } from '../pace.ts';
import { type Contest, medianIn, medianOf, ratioOf, type Results, type SizeResults } from './results.ts';

export interface Standing {
  title: string;
  /** Absent unless it was measured at the target's size and length. */
  value: number | undefined;
  atMost: number;
  unit: string;
}

export function standingsOf(results: Results): Standing[] {
  const sizeOf = (nodes: number): SizeResults | undefined =>
    results.sizes.find((size) => size.nodes === nodes && size.classes === 2);
  const ifFull = (contest: Contest | undefined, figure: string, full: number): Contest | undefined =>
    medianOf(contest, 'product', figure) === full ? contest : undefined;
  const against = (
    base: string,
    title: string,
    contest: Contest | undefined,
    figure: string,
    atMost: number,
  ): Standing => ({
    title,
    value: ratioOf(contest, figure, 'product', base),
    atMost,
    unit: `× ${base}`,
  });

  const { compare, scale, simulation, declaredSizes, inspect, gate, scheduler } = sizeOf(5000) ?? {};
  const steadyAt = (nodes: number): Contest | undefined =>
    ifFull(sizeOf(nodes)?.steady, 'seconds', FULL.steady);
  const fleet = ifFull(results.fleet, 'copies', FULL.copies);
  const growth = (title: string, figure: string): Standing => ({
    title: `50,000 × 2: ${title}`,
    value: ratioOf(scale, figure, 'tenfold', 'base'),
    atMost: 11,
    unit: '× 5,000',
  });
  const worstInject = (title: string, figure: string, atMost: number, unit: string): Standing => {
    const shapes = Object.keys(results.inject ?? {}).filter(
      (shape) => medianOf(results.inject, shape, 'inputMiB') === FULL.manifestMiB,
    );
    const values = shapes.flatMap((shape) => medianOf(results.inject, shape, figure) ?? []);
    const value = values.length > 0 ? Math.max(...values) : undefined;
    return { title: `\`inject\` on 64 MiB of the worst shape: ${title}`, value, atMost, unit };
  };
  const ofGate = (title: string, figure: string, atMost: number, unit: string): Standing => ({
    title: `The gate with 50,000 bound PVCs: ${title}`,
    value: gate?.decisions === FULL.decisions ? medianIn(gate, figure) : undefined,
    atMost,
    unit,
  });
  const stallsMs = Object.keys(results.stalls ?? {})
    .filter((event) => (medianOf(results.stalls, event, 'seconds') ?? 0) >= FULL.stalls.seconds)
    .flatMap((event) => medianOf(results.stalls, event, 'stallMs') ?? []);
  const ofExtender = (
    title: string,
    figure: string,
    base: string,
    atMost: number,
    unit: string,
  ): Standing => {
    const [value, baseValue] = [medianIn(scheduler, figure), medianIn(scheduler, base)];
    return {
      title: `5,000 × 2 with the extender: ${title}`,
      value: value && baseValue && value / baseValue,
      atMost,
      unit,
    };
  };
  const ofSimulation = (title: string, question: string, seconds: number): Standing[] => [
    { title: `${title}: time`, value: medianOf(simulation, question, 'seconds'), atMost: seconds, unit: 's' },
    {
      title: `${title}: peak resident memory`,
      value: medianOf(simulation, question, 'peakMiB'),
      atMost: 500,
      unit: 'MiB',
    },
  ];
  return [
    against('floor', '5,000 × 2: start until all objects exist', compare, 'startSeconds', 1.3),
    against('peer', 'CPU for that', compare, 'startCpuSeconds', 0.3),
    against('peer', 'Peak resident memory', compare, 'peakMiB', 0.4),
    against('peer', 'A node joins', compare, 'joinMs', 1 / 30),
    against('peer', 'One scrape', compare, 'scrapeMs', 1 / 500),
    against('floor', 'CPU for each pair and poll', compare, 'pollCpuMs', 1.5),
    against('peer', 'CPU over 5 steady minutes, 500 nodes', steadyAt(500), 'cpuSeconds', 1),
    against('peer', 'CPU over 5 steady minutes, 5,000 nodes', steadyAt(5000), 'cpuSeconds', 1 / 20),
    against('peer', "100 local copies start: the API server's CPU", fleet, 'serverCpuSeconds', 1 / 5),
    against('peer', '100 local copies start: bytes sent', fleet, 'sentMiB', 1 / 5),
    {
      title: 'One idle local copy: private memory',
      value: medianOf(ifFull(results.idle, 'seconds', FULL.idle), 'product', 'privateMiB'),
      atMost: 20,
      unit: 'MiB',
    },
    {
      title: 'The library in local mode: resident memory that it adds',
      value: medianOf(ifFull(results.library, 'seconds', FULL.idle), 'product', 'addedResidentMiB'),
      atMost: 8,
      unit: 'MiB',
    },
    growth('CPU', 'startCpuSeconds'),
    growth('peak resident memory', 'peakMiB'),
    {
      title: 'Declared sizes with 50,000 PVs: peak resident memory',
      value: medianOf(declaredSizes, 'tenfold', 'peakMiB'),
      atMost: 130,
      unit: 'MiB',
    },
    {
      title: 'Declared sizes with 50,000 PVs: CPU for a new volume',
      value: ratioOf(declaredSizes, 'volumeCpuMs', 'tenfold', 'base'),
      // It must not grow, and like runs differ by about this much.
      atMost: 1.25,
      unit: '× 5,000',
    },
    ...Object.entries(SUBCOMMANDS).map(([figure, args]) => ({
      title: `\`${args.join(' ')}\` with 50,000 pods`,
      value: [inspect?.pods ? inspect[figure] : undefined].flat()[0],
      atMost: 3,
      unit: 's',
    })),
    ...ofSimulation('`explain -A` with 5,000 pending pods of two PVCs', 'allPending', 15),
    ...ofSimulation('`explain --replicas 1000` on 5,000 nodes', 'replicas', 10),
    against(
      'withoutGate',
      '500 pods that all fit, with the gate',
      ifFull(results.placement, 'pods', FULL.placedPods),
      'placeSeconds',
      1.1,
    ),
    ofGate('a decision, 99th percentile', 'p99Ms', 10, 'ms'),
    ofGate('peak resident memory', 'peakMiB', 150, 'MiB'),
    {
      title: "The gate's longest stall, with 10,000 deleted PVs or 2,000 waiting pods",
      value: stallsMs.length > 0 ? Math.max(...stallsMs) : undefined,
      atMost: 250,
      unit: 'ms',
    },
    ofExtender('a pod with a PVC, tracking off', 'extenderMs', 'trackingOnMs', 1 / 30, '× tracking on'),
    ofExtender('pods without volumes', 'plainWithExtenderMs', 'plainMs', 1.1, '× without it'),
    ofExtender(
      'the same with no rate limit',
      'unthrottledWithExtenderMs',
      'unthrottledMs',
      1.1,
      '× without it',
    ),
    worstInject('time', 'seconds', 10, 's'),
    worstInject('peak resident memory', 'peakMiB', 1024, 'MiB'),
  ];
}
