// The panels beside the upstreams, and the warnings above them.

import {age, byId, clockTime, counted, setText, showEntry, showList, span} from './view.js';

const ROWS_SHOWN = 25;
const DAY_MS = 86400000;

const IMPAIRMENT_LABELS = {
    none: 'Recovered',
    degraded: 'Degraded',
    stalled: 'Stalled'
};
const STATE_LABELS = {
    ready: 'Enabled',
    draining: 'Draining',
    disabled: 'Disabled'
};

function badgeOf(event) {
    if (event.state) return [event.state === 'ready' ? 'good' : 'held', STATE_LABELS[event.state]];
    if (event.impairment)
        return [event.impairment === 'none' ? 'good' : 'held', IMPAIRMENT_LABELS[event.impairment]];
    return event.healthy ? ['good', 'Restored'] : ['bad', 'Removed'];
}

function entryFor(event) {
    const [tone, label] = badgeOf(event);
    const aside = age(event.timestamp) < 43200000 ? clockTime(event.timestamp) :
                                                    new Date(event.timestamp).toLocaleString();
    return {key: event.seq, tone, label, aside, title: event.id, text: event.reason};
}

function clusterEntries({nodes, silent, disputed}) {
    const ofNode = node => {
        const [tone, label] =
            node.config_hash === nodes[0].config_hash ? ['good', 'Live'] : ['held', 'Other config'];
        return {
            tone,
            label,
            aside: node.self ? 'this node' : '',
            title: node.name,
            text: `config ${node.config_hash}`
        };
    };
    return [
        ...nodes.map(ofNode),
        ...silent.map(
            name => ({tone: 'bad', label: 'Silent', aside: '', title: name, text: 'It no longer counts.'})),
        ...disputed.slice(0, ROWS_SHOWN).map(({id, up, down}) => ({
                                                 tone: 'held',
                                                 label: 'Disputed',
                                                 aside: '',
                                                 title: id,
                                                 text: `Up for ${up.join(', ')}; down for ${down.join(', ')}`
                                             })),
    ];
}

function againstLimit(open, limit) {
    const tone = !limit || open < 0.9 * limit ? 'good' : open < limit ? 'held' : 'bad';
    return [
        tone,
        limit ? `${open.toLocaleString('en')} of ${limit.toLocaleString('en')}` :
                `${open.toLocaleString('en')} open`
    ];
}

function listenerEntry({name, protocol, addresses, connections, max_connections, routes}) {
    const [tone, label] = againstLimit(connections, max_connections);
    const title = [name, ...addresses.filter(address => address !== name)].join(' · ');
    return {tone, label, aside: protocol, title, text: routes.join('\n')};
}

function certificateEntry({names, source, file, expires_at, next_renewal_at, last_error}) {
    const left = expires_at ? -age(expires_at) : 0;
    const isShort = source === 'file' && left < 14 * DAY_MS;
    const renewal = next_renewal_at && `Next attempt in ${span(-age(next_renewal_at))}.`;
    return {
        key: `${file} ${expires_at}`,
        tone: left <= 0           ? 'bad' :
            last_error || isShort ? 'held' :
                                    'good',
        label: !expires_at ? 'None' :
            left <= 0      ? 'Expired' :
                             `${span(left)} left`,
        aside: source === 'acme' ? 'ACME' : 'file',
        title: names.slice(0, 5).join(', ') || file,
        text: [last_error, renewal ?? file.split('/').pop()].filter(Boolean).join('\n'),
    };
}

function warningsAbout(overview) {
    const {kill_switch_sources, certificate_problems, cluster, fleet} = overview;
    return [
        !overview.healthy && 'The balancer itself is unhealthy. Its log says which part.',
        overview.draining && 'The balancer is shutting down.',
        kill_switch_sources.length > 0 &&
            `The kill switch is on (${kill_switch_sources.join(', ')}): new traffic is turned away.`,
        !overview.last_reload_successful &&
            'The last reload failed, so the previous config is still in force.',
        overview.state_file_failing &&
            'The state file cannot be written, so a restart would lose recent changes.',
        cluster && !cluster.connected && 'NATS is out of reach, so this node goes by its own view.',
        ...certificate_problems,
        ...fleet.upstreams.map(
            ({name, discovery_error}) =>
                discovery_error && `${name} ${discovery_error}. Any earlier list stays in use.`),
    ].filter(Boolean);
}

export function showEvents(list, events) {
    showList(list, 'entry', events.map(entryFor).reverse(), entry => entry.key, showEntry);
}

export function showPanels(overview, certificates) {
    const MOST_WARNINGS = 4;
    const warnings = warningsAbout(overview);
    if (warnings.length > MOST_WARNINGS)
        warnings.splice(
            MOST_WARNINGS - 1, Infinity,
            `And ${counted(warnings.length - MOST_WARNINGS + 1, 'more warning')}.`);
    showList(byId('warnings'), 'warning', warnings, text => text, setText);
    showEvents(byId('events'), overview.events);

    const old = overview.old_processes.map(({pid, since}) => ({
                                               tone: 'held',
                                               label: 'Draining',
                                               aside: `for ${span(age(since))}`,
                                               title: `Old process ${pid}`,
                                               text: ''
                                           }));
    setText(byId('clients'), `${againstLimit(overview.connections, overview.max_connections)[1]} clients`);
    showList(
        byId('listeners'), 'entry', [...overview.listeners.map(listenerEntry), ...old], entry => entry.title,
        showEntry);

    const isGood = entry => Number(entry.tone === 'good');
    const entries = certificates.map(certificateEntry).sort((a, b) => isGood(a) - isGood(b));
    byId('tls').hidden = entries.length === 0;
    showList(byId('certificates'), 'entry', entries.slice(0, ROWS_SHOWN), entry => entry.key, showEntry);

    byId('cluster').hidden = !overview.cluster;
    if (overview.cluster)
        showList(byId('nodes'), 'entry', clusterEntries(overview.cluster), entry => entry.title, showEntry);
}
