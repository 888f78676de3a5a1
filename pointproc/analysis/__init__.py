"""The main job: trains in, one labelled result out."""
