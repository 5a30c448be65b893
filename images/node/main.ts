import { runHost } from '../shared/host';
import { runtime } from './runtime';

runHost(runtime);
