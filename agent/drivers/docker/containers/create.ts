import type Dockerode from 'dockerode';

interface Created {
  Id: string;
  Warnings?: string[] | null;
}

/** Creates a container. Dockerode's own method drops the engine's warnings. */
export async function createContainer(
  docker: Dockerode,
  { name = '', abortSignal, ...body }: Dockerode.ContainerCreateOptions,
): Promise<{ container: Dockerode.Container; warnings: string[] }> {
  const request = {
    path: '/containers/create?',
    method: 'POST',
    options: { _query: { name }, _body: body },
    abortSignal,
    statusCodes: { 200: true, 201: true },
  };
  const { Id, Warnings } = await new Promise<Created>((resolve, reject) => {
    docker.modem.dial(request, (error, data) => (error ? reject(error) : resolve(data as Created)));
  });
  return { container: docker.getContainer(Id), warnings: Warnings ?? [] };
}
