import { render } from 'preact';
import { watchAgent } from './data/agent';
import { takeKey } from './data/api';
import { Shell } from './shell';
import './styles/base.css';
import './styles/components.css';
import './styles/pages.css';
import './styles/graph.css';

takeKey();
watchAgent();
render(<Shell />, document.body);
