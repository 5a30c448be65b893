import { render } from 'preact';
import { takeKey } from './data/api';
import { Shell } from './shell';
import './styles/base.css';
import './styles/components.css';
import './styles/pages.css';
import './styles/graph.css';

takeKey();
render(<Shell />, document.body);
