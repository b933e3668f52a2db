// Each part watches the keys that it shows. The frame comes first, since the map is drawn in it.
import "./frame.js";
import "./ground.js";
import "./map.js";
import "./gestures.js";
import "./header.js";
import "./targets.js";
import "./zones.js";
import "./events.js";
import "./timeline.js";
import "./motes.js";
import "./draft.js";
import { follow } from "./link.js";

follow();
