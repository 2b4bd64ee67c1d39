classdef (Hidden) Link < handle
%LINK The connection to `thetaloop serve`. It is internal: use thetaloop.connect.
%
%   Each request gets one reply, in order. Events come between the replies. The socket is
%   Java's, which MATLAB and Octave both have.

    properties (Constant)
        % A server that is waited for speaks twice a second.
        MAX_SILENCE_S = 5
    end

    properties (SetAccess = private)
        greeting
        failure = ''
    end

    properties (Access = private)
        socket
        reader
        writer
        unanswered = 0
        heard_s = 0
        offset_s = 0
        news = struct()
    end

    methods
        function self = Link(socket, token, settings)
            self.socket = socket;
            socket.setTcpNoDelay(true);
            socket.setSoTimeout(int32(1000 * self.MAX_SILENCE_S));
            input = javaObject('java.io.InputStreamReader', socket.getInputStream(), 'UTF-8');
            self.reader = javaObject('java.io.BufferedReader', input);
            self.writer = javaObject('java.io.OutputStreamWriter', socket.getOutputStream(), 'UTF-8');
            self.greeting = self.ask('hello', struct('version', 1, 'token', token, 'settings', settings));
            self.set_clock();
        end

        function close(self)
            if isempty(self.failure)
                self.failure = 'the connection is closed';
            end
            self.socket.close();
        end

        function time_s = now_s(self)
            time_s = 1e-9 * double(javaMethod('nanoTime', 'java.lang.System')) + self.offset_s;
        end

        function set_clock(self)
            % The reading that came back soonest is trusted.
            shortest_s = Inf;
            for reading = 1:5
                asked_s = self.now_s();
                reply = self.ask('time', struct());
                round_trip_s = self.now_s() - asked_s;
                if round_trip_s < shortest_s
                    shortest_s = round_trip_s;
                    error_s = reply.lsl_time - asked_s - round_trip_s / 2;
                end
            end
            % On a busy computer, the old offset may be the better one.
            if abs(error_s) > shortest_s / 2
                self.offset_s = self.offset_s + error_s;
                self.heard_s = self.now_s();
            end
        end

        function tell(self, action, fields)
            % Sends a request, and leaves its reply to be read later.
            self.check();
            fields.('do') = action;
            try
                self.writer.write([jsonencode(fields) char(10)]);
                self.writer.flush();
            catch
                self.fail('the server has gone');
            end
            self.unanswered = self.unanswered + 1;
            self.heard_s = self.now_s();
        end

        function reply = ask(self, action, fields)
            self.tell(action, fields);
            while self.unanswered > 0
                reply = self.read();
            end
        end

        function forget(self, name)
            self.news.(name) = [];
        end

        function event = take(self, name, may_block)
            % Gives that event. If it may not block, it is empty until the event has come.
            self.check();
            event = [];
            while ~isfield(self.news, name) || isempty(self.news.(name))
                if ~may_block && ~self.reader.ready() && self.now_s() - self.heard_s < 1
                    return
                end
                self.read();
            end
            event = self.news.(name);
            self.forget(name);
        end

        function saved = await_saving(self)
            % The report on a long session takes a while.
            self.socket.setSoTimeout(int32(600000));
            saved = struct();
            while ~isfield(saved, 'event') || ~strcmp(saved.event, 'saved')
                saved = self.receive();
            end
        end
    end

    methods (Static)
        function fields = pairs(list)
            % Names and values, as a struct.
            if mod(numel(list), 2) == 1
                error('thetaloop:input', 'a name has no value; give them in pairs, such as ''item'', 3');
            end
            fields = struct();
            for index = 1:2:numel(list)
                fields.(char(list{index})) = list{index + 1};
            end
        end

        function text = describe(problem)
            text = [problem.cause '; ' problem.cure];
        end
    end

    methods (Access = private)
        function check(self)
            if ~isempty(self.failure)
                error('thetaloop:server', '%s', self.failure);
            end
        end

        function fail(self, cause)
            self.failure = cause;
            self.socket.close();
            self.check();
        end

        function message = read(self)
            % Takes in one message, and raises what it reports.
            message = self.receive();
            if isfield(message, 'event')
                if any(strcmp(message.event, {'refused', 'ending'}))
                    self.fail(thetaloop.Link.describe(message.error));
                end
                self.news.(message.event) = message;
                return
            end
            self.unanswered = self.unanswered - 1;
            if isfield(message, 'error')
                error('thetaloop:input', '%s', thetaloop.Link.describe(message.error));
            end
            if isfield(message, 'notes')
                for index = 1:numel(message.notes)
                    warning('thetaloop:note', '%s', message.notes{index});
                end
            end
        end

        function message = receive(self)
            try
                line = char(self.reader.readLine());
            catch problem
                if ~isempty(strfind(problem.message, 'SocketTimeoutException')) %#ok<STREMP>
                    self.fail('the server does not answer; what it recorded is in the session''s folder');
                end
                line = '';
            end
            if isempty(line)
                self.fail('the server has gone; what it recorded is in the session''s folder');
            end
            self.heard_s = self.now_s();
            message = jsondecode(line);
        end
    end
end
