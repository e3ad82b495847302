import { appOf, namesOf } from './apps.js';

export default appOf('count', namesOf('bench'));
