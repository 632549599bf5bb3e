// Connects to the cluster that the flags and the environment point at.
import type { Clock } from '../basics/clock.ts';
import { Credentials } from '../kube/client/credentials.ts';
import { HttpTransport } from '../kube/client/transport.ts';
import type { ConfigSources } from '../kube/config/config.ts';
import { findClusterConfig } from '../kube/config/find.ts';
import type { Environment } from './usage.ts';
import { USER_AGENT } from '../basics/version.ts';

export interface Cluster {
  transport: HttpTransport;
  /** The namespace of the kubeconfig's context, or of the pod. */
  namespace: string | undefined;
}

export async function connectToCluster(
  given: ConfigSources,
  env: Environment,
  clock: Clock,
): Promise<Cluster> {
  const config = await findClusterConfig(given, env);
  const credentials = new Credentials(config, clock);
  await credentials.check();
  const transport = new HttpTransport(config.route.server, credentials, USER_AGENT, clock);
  return { transport, namespace: config.namespace };
}
