import { Empty } from '../components/notices';
import { identity, useMay } from '../data/agent';
import { useCell } from '../data/cell';

/** The commands name no `--local`, so that they also work when the agent is on another machine. */
export function FirstSteps() {
  const ownApp = useCell(identity)?.app_name;
  const app = ownApp ? `--app ${ownApp}` : '--app demo --create-app';
  return (
    <Empty title="No functions yet">
      {useMay('deploy') && (
        <>
          These commands make one in a new folder, and deploy it:
          <pre>{`hotfn init --template node hello\nhotfn deploy ${app} hello`}</pre>
        </>
      )}
    </Empty>
  );
}
