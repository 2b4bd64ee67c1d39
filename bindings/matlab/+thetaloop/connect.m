function brain = connect(varargin)
%CONNECT Start a thetaloop server, or join the one that records into that folder.
%
%   brain = thetaloop.connect('out', 'data/sub-01', 'channels', {'Fz'}, 'band_hz', [4 7]);
%
%   The server is a process of its own. If the script fails, it goes on recording, and the
%   same call joins it again.
%
%   out                The session's folder. For a new session, it must be new or empty.
%   rig                The rig file. Without one, the only EEG stream is taken.
%   subject, session   Their ids.
%   program            The thetaloop command, if it is not on the path.
%
%   Any other name is a setting of `thetaloop serve`, such as channels, reference, band_hz,
%   alpha_channels or calibration_s.
%
%   See also thetaloop.Brain.

    % After an error, the last script's connection is still open, and would keep this one out.
    persistent last_link
    if ~isempty(last_link)
        last_link.close();
    end
    if ~usejava('jvm')
        error('thetaloop:server', 'thetaloop needs Java for its socket; start without -nojvm');
    end

    settings = thetaloop.Link.pairs(varargin);
    [settings, out] = take(settings, 'out', '');
    [settings, rig] = take(settings, 'rig', '');
    [settings, program] = take(settings, 'program', 'thetaloop');
    if isempty(out)
        error('thetaloop:input', 'there is no folder for the session; give ''out''');
    end
    ids = {};
    expected = settings;
    for name = {'subject', 'session'}
        [settings, id] = take(settings, name{1}, '');
        if ~isempty(id)
            ids{end + 1} = ['--' name{1} '=' id]; %#ok<AGROW>
            expected.(name{1}) = id;
        end
    end
    if ~isempty(rig) && isfile(rig)
        text = fileread(rig);
        expected.rig_text = text(text > ' ' & text <= '~');
    end

    link = join(out, expected);
    if isempty(link)
        command = [{program, 'serve', '--await-task', ['--out=' out]}, ids];
        if ~isempty(rig)
            command{end + 1} = ['--rig=' rig];
        end
        for name = fieldnames(settings)'
            command{end + 1} = ['--set=' name{1} '=' as_toml(settings.(name{1}))]; %#ok<AGROW>
        end
        link = start(out, command);
    end
    last_link = link;
    brain = thetaloop.Brain(link, out);
end

function [settings, text] = take(settings, name, text)
    if isfield(settings, name)
        text = char(num2str(settings.(name)));
        settings = rmfield(settings, name);
    end
end

function text = as_toml(value)
% Single quotation marks reach a program unchanged on Windows, where double ones do not.
    if isstring(value)
        value = cellstr(value);
        if isscalar(value)
            value = value{1};
        end
    end
    if ischar(value)
        text = ['''' value ''''];
    elseif iscell(value)
        text = ['[' strjoin(cellfun(@as_toml, value(:)', 'UniformOutput', false), ',') ']'];
    elseif isscalar(value)
        text = num2str(value, 15);
    else
        text = as_toml(num2cell(value));
    end
end

function link = join(out, expected)
% Empty if no server is running there.
    link = [];
    file = fullfile(out, '.server.json');
    if ~isfile(file)
        return
    end
    address = jsondecode(fileread(file));
    try
        socket = javaObject('java.net.Socket', '127.0.0.1', int32(address.port));
    catch
        return
    end
    try
        link = thetaloop.Link(socket, address.token, expected);
    catch problem
        % For a moment, the port of a dying server still takes calls.
        if ~startsWith(problem.message, 'the server has gone')
            rethrow(problem);
        end
    end
end

function link = start(out, command)
    words = javaObject('java.util.ArrayList');
    for word = command
        words.add(javaObject('java.lang.String', word{1}));
    end
    % A pipe would fill up. Java's own folder is not the one that MATLAB is in.
    output = tempname();
    builder = javaObject('java.lang.ProcessBuilder', words);
    builder.directory(javaObject('java.io.File', pwd()));
    builder.redirectErrorStream(true);
    builder.redirectOutput(javaObject('java.io.File', output));
    try
        process = builder.start();
    catch
        error('thetaloop:server', '%s cannot be started; give its whole path as ''program''', command{1});
    end
    link = [];
    while isempty(link) && process.isAlive()
        pause(0.05);
        link = join(out, struct());
    end
    said = strtrim(fileread(output));
    if isempty(link) || ~ispc()
        delete(output);
    end
    if isempty(link)
        error('thetaloop:server', 'the server did not start:\n%s', said);
    end
    disp(said);
end
