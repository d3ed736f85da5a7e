#!/bin/sh
# Adds Queuecraft's menu entry, icon, file type and command for this user. The program stays in this folder.
set -eu

here=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd -P)
data=${XDG_DATA_HOME:-$HOME/.local/share}
entry=$data/applications/queuecraft.desktop
icon=$data/icons/hicolor/scalable/apps/queuecraft.svg
file_type=$data/mime/packages/queuecraft.xml
link=$HOME/.local/bin/queuecraft

# A link to a stand-alone folder, even one that has moved, as opposed to a command from pip or pipx.
link_is_ours() {
    [ -L "$link" ] && { [ ! -e "$link" ] || [ -d "$(dirname -- "$(readlink "$link")")/_internal" ]; }
}

add() {
    mkdir -p "${entry%/*}" "${icon%/*}" "${file_type%/*}" "${link%/*}"
    cat "$here/queuecraft.svg" >"$icon"
    cat "$here/queuecraft.xml" >"$file_type"
    # Exec is unescaped twice: as a string, then as a quoted argument.
    program=$(printf '%s' "$here/queuecraft" | sed -e 's/[\\"`$]/\\&/g' -e 's/\\/\\\\/g' -e 's/%/%%/g')
    { grep -v '^Exec=' "$here/queuecraft.desktop" && printf 'Exec="%s" %%f\n' "$program"; } >"$entry"
    if link_is_ours || [ ! -e "$link" ]; then
        ln -sf "$here/queuecraft" "$link"
    else
        printf '%s is another installation, and was left as it is.\n' "$link"
    fi
    echo "Queuecraft is in the applications menu, and opens .qnet files. Run this again if you move the folder."
}

remove() {
    rm -f "$entry" "$icon" "$file_type"
    if link_is_ours; then rm "$link"; fi
    echo "The menu entry, the icon, the file type and the command are removed. You can delete this folder."
}

refresh() {
    if [ -d "$2" ] && command -v "$1" >/dev/null; then "$1" "$2"; fi
}

case "$*" in
"") add ;;
--remove) remove ;;
*) echo "usage: install.sh [--remove]" >&2 && exit 2 ;;
esac
refresh update-mime-database "$data/mime"
refresh update-desktop-database "$data/applications"
