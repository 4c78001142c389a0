# Joins a sketch's files into C++ as the Arduino IDE does: each function is declared before the
# first one is defined. It knows a function by a head that stands on one line, outside all braces.

FNR == 1 { lines[++count] = "#line 1 \"" FILENAME "\"" }

{
    lines[++count] = code = $0
    if (in_comment && !sub(/^([^*]|\*+[^*\/])*\*+\//, "", code)) next
    gsub(/"([^"\\]|\\.)*"|'([^'\\]|\\.)'|\/\*([^*]|\*+[^*\/])*\*+\/|\/\/.*/, " ", code)
    in_comment = sub(/\/\*.*/, "", code)
    head = code
    sub(/\{.*/, "", head)
    if (!depth && before !~ /^[ \t]*template/ && head !~ /[=:;]/ &&
        head ~ /^[ \t]*[A-Za-z_][A-Za-z_0-9 \t]*[ \t*&]+[A-Za-z_][A-Za-z_0-9]*[ \t]*\(.*\)[ \t\r]*$/) {
        prototypes = prototypes head ";\n"
        if (!first) { first = count; place = "#line " FNR " \"" FILENAME "\"" }
    }
    depth += gsub(/\{/, "", code) - gsub(/\}/, "", code)
    before = head
}

END {
    print "#include <Arduino.h>"
    for (at = 1; at <= count; at++) print (at == first ? prototypes place "\n" : "") lines[at]
}
