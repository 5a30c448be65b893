import { type Api, route } from './client';
import { findApp } from './lookup';

/** An app's secrets or, with `forPreviews`, those that all its previews get. */
export async function findSecrets(api: Api, app: string, forPreviews = false) {
  const { id } = await findApp(api, app);
  // An agent that knows no previews would ignore the parameter, and replace the app's own secret.
  if (forPreviews) await api.get(route`/v2/apps/${id}/previews`);
  const path = route`/v2/apps/${id}/secrets`;
  const query = forPreviews ? '?previews=true' : '';
  return {
    owner: forPreviews ? `the previews of ${app}` : app,
    list: async () => (await api.list<{ name: string; updated_at: string }>(path + query)).items,
    set: (name: string, value: string) => api.put(path + route`/${name}` + query, { value }),
    delete: (name: string) => api.delete(path + route`/${name}` + query),
  };
}
