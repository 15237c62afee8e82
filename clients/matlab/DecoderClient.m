classdef DecoderClient < handle
    % DECODERCLIENT  Send counts and task events, and read velocity, through
    %   'decoder-server bridge udp'.
    %
    %   client = DecoderClient(host, port) talks to the bridge's --bind address.
    %   Name-value options:
    %     'BinS'       the bin width in seconds (0.02)
    %     'LocalPort'  the port to read on, for the bridge's --send (any free one)
    %
    %   It needs udpport: MATLAB R2020b with the Instrument Control Toolbox, or Octave
    %   with the instrument-control package.

    properties (Access = private)
        Socket
        Host
        Port
        BinS
        NextSeq = 0
        Pending = zeros(1, 0, 'uint8')
        Task = struct('trial', [], 'phase', [], 'success', [], 'click', [], 'radius', [], ...
            'label', [], 'region', [], 'target', [], 'position', [], 'velocity', [], 'recenter', [])
    end

    methods
        function client = DecoderClient(host, port, varargin)
            if nargin < 1, host = '127.0.0.1'; end
            if nargin < 2, port = 5570; end
            options = inputParser();
            options.FunctionName = 'DecoderClient';
            options.addParameter('BinS', 0.02, @(x) isscalar(x) && x >= 1e-4 && x <= 10);
            options.addParameter('LocalPort', 0, @(x) isscalar(x) && x >= 0 && x < 65536);
            options.parse(varargin{:});
            client.Host = regexprep(char(host), '^localhost$', '127.0.0.1');
            client.Port = port;
            client.BinS = double(options.Results.BinS);

            settings = {};
            if strncmp(client.Host, '127.', 4)  % nobody else may then send us a velocity
                settings = {'LocalHost', '127.0.0.1'};
            end
            if options.Results.LocalPort
                settings = [settings, {'LocalPort', options.Results.LocalPort}];
            end
            if exist('OCTAVE_VERSION', 'builtin')
                pkg('load', 'instrument-control');
            else  % or MATLAB cuts a datagram into pieces of 512 bytes
                settings = [settings, {'OutputDatagramSize', 65507}];
            end
            client.Socket = udpport(settings{:});
        end

        function seq = send(client, counts, seq)
            % SEND  Send one bin, a value a channel. seq is one more than the last unless given.
            if nargin < 3, seq = client.NextSeq; end
            if ~(isnumeric(counts) || islogical(counts)) || ~isvector(counts) || ...
                    isempty(counts) || ~isreal(counts) || ~all(isfinite(counts))
                error('DecoderClient:counts', 'counts must be a vector of finite numbers.');
            end
            if ~isscalar(seq) || ~(seq >= 0 && mod(seq, 1) == 0)
                error('DecoderClient:seq', 'seq must be a whole number, 0 or more.');
            end
            counts = full(double(counts(:).'));
            values = uint8(counts);
            if any(double(values) ~= counts)
                values = typecast(single(counts), 'uint8');
            end
            if numel(values) > 65507 - 24
                error('DecoderClient:counts', '%d channels do not fit a datagram.', numel(counts));
            end
            seq = mod(double(seq), 2^32);
            shape = uint32([numel(counts), numel(values) / numel(counts)]);
            datagram = [uint8('DSC1'), typecast(uint32(seq), 'uint8'), ...
                typecast(client.BinS, 'uint8'), typecast(shape, 'uint8'), values];
            write(client.Socket, datagram, 'uint8', client.Host, client.Port);
            client.NextSeq = seq + 1;
        end

        function task(client, varargin)
            % TASK  Set the task from the next bin, as in task('phase', 'reach', 'target', [80 0]).
            %   trial, phase, target, radius, label, region, success and click hold until they are
            %   changed, and [] clears one. position, velocity and recenter are sent once.
            if mod(numel(varargin), 2)
                error('DecoderClient:task', 'task takes pairs of a key and its value.');
            end
            state = client.Task;
            keys = cellfun(@(key) lower(char(key)), varargin(1:2:end), 'UniformOutput', false);
            for i = 1:numel(keys)
                if ~isfield(state, keys{i})
                    error('DecoderClient:task', '%s is none of %s.', keys{i}, ...
                        strjoin(fieldnames(state).', ', '));
                end
                state.(keys{i}) = varargin{2 * i};
            end
            if ~isequal(state.trial, client.Task.trial) && ~any(strcmp(keys, 'success'))
                state.success = [];  % a verdict belongs to its own trial
            end
            write(client.Socket, taskDatagram(state), 'uint8', client.Host, client.Port);
            [state.position, state.velocity, state.recenter] = deal([]);
            client.Task = state;
        end

        function output = latest(client, timeout_s)
            % LATEST  The newest unread output, waiting up to timeout_s (0) for one; else [].
            %   Its fields are seq, valid, velocity and position. valid is false on a safety stop.
            %   With the bridge's --click, click and moving are the decoder's; else false and NaN.
            if nargin < 2, timeout_s = 0; end
            started = tic();
            output = client.newest();
            while isempty(output) && toc(started) < timeout_s
                pause(0.0005);
                output = client.newest();
            end
        end

        function delete(client)
            % DELETE  Free the port.
            client.Socket = [];
        end
    end

    methods (Access = private)
        function output = newest(client)
            % udpport joins datagrams into one run of bytes, so each is found by its tag.
            socket = client.Socket;
            bytes = client.Pending;
            datagram = [];
            moving = NaN;
            clickLife = 0;  % a click outlives its output by 25 bins, unless one is not valid
            while socket.NumBytesAvailable > 0
                fresh = uint8(read(socket, socket.NumBytesAvailable, 'uint8'));
                bytes = [bytes, fresh(:).']; %#ok<AGROW>
                at = 1;
                while at + 15 <= numel(bytes)
                    if isequal(bytes(at:at + 3), uint8('DSV1')) && ...
                            typecast(bytes(at + 12:at + 15), 'uint32') <= 16
                        if at + 271 > numel(bytes), break; end
                        datagram = bytes(at:at + 271);
                        moving = NaN;
                        clickLife = max(clickLife - 1, 0) * (datagram(9) == 1);
                        at = at + 272;
                    elseif isequal(bytes(at:at + 3), uint8('DSK1'))
                        if bytes(at + 4) == 1, clickLife = 25; end
                        moving = typecast(bytes(at + 8:at + 15), 'double');
                        at = at + 16;
                    else
                        at = at + 1;
                    end
                end
                bytes = bytes(at:end);
            end
            client.Pending = bytes;
            output = [];
            if ~isempty(datagram)
                head = double(typecast(datagram(5:16), 'uint32'));
                values = typecast(datagram(17:end), 'double');
                output = struct('seq', head(1), 'valid', head(2) == 1, ...
                    'velocity', values(1:head(3)), 'position', values(17:16 + head(3)), ...
                    'click', clickLife > 0, 'moving', moving);
            end
        end
    end
end

function datagram = taskDatagram(state)
    phase = 0;
    if ~isempty(state.phase)
        phase = find(strcmp(state.phase, {'rest', 'hold', 'delay', 'reach'}));
        demand(isscalar(phase), 'phase must be rest, hold, delay or reach.');
    end
    radius = NaN;
    if ~isempty(state.radius)
        radius = state.radius;
        demand(isnumeric(radius) && isscalar(radius) && radius > 0 && isfinite(radius), ...
            'radius must be a positive number.');
    end
    vectors = {state.target, state.position, state.velocity, state.recenter};
    dims = max(cellfun(@numel, vectors));
    values = NaN(dims, 4);
    for i = find(~cellfun(@isempty, vectors))
        vector = vectors{i};
        demand(isnumeric(vector) && isreal(vector) && ~any(isinf(vector(:))) && ...
            numel(vector) == dims && dims <= 16, ...
            'target, position, velocity and recenter need the same 1 to 16 finite numbers.');
        values(:, i) = double(vector(:));
    end
    head = int32([whole(state, 'trial', 2^31 - 1), phase, whole(state, 'success', 1), ...
        whole(state, 'click', 1), dims]);
    datagram = [uint8('DST1'), typecast(head, 'uint8'), typecast(double(radius), 'uint8'), ...
        padded(state, 'label'), padded(state, 'region'), typecast(values(:).', 'uint8')];
end

function number = whole(state, key, most)
    number = -1;
    if ~isempty(state.(key))
        value = state.(key);
        demand((isnumeric(value) || islogical(value)) && isscalar(value) && ...
            value >= 0 && value <= most && mod(double(value), 1) == 0, ...
            sprintf('%s must be a whole number from 0 to %d.', key, most));
        number = double(value);
    end
end

function bytes = padded(state, key)
    bytes = zeros(1, 16, 'uint8');
    if ~isempty(state.(key))
        encoded = unicode2native(char(num2str(state.(key))), 'UTF-8');
        demand(numel(encoded) <= 16, sprintf('%s must be text of at most 16 bytes.', key));
        bytes(1:numel(encoded)) = encoded;
    end
end

function demand(condition, message)
    if ~condition, error('DecoderClient:task', '%s', message); end
end
