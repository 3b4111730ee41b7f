from conictr.watch.display import progress_bar as progress_bar
